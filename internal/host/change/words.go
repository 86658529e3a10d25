package change

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

// meanings explain the parameters, by their keys in a file.
var meanings = map[string]string{
	"protocol":          "how votes are gathered",
	"rounds":            "rounds of votes",
	"faults":            "members that may fail or lie",
	"window":            "instances that a source runs at once",
	"max_message_bytes": "the largest message",
	"corruption_time":   "the time that taking over a member is assumed to need",
	"retain_age":        "how long messages are kept",
	"retain_bytes":      "how much of the log is kept",
	"rule":              "how witnesses are picked",
	"w":                 "witnesses in a committee",
	"v":                 "members that may serve as witnesses",
	"k":                 "witnesses whose word is enough",
	"dims":              "the torus's dimensions",
	"side":              "the torus's side",
	"lanes":             "committees that share the work",
	"histories":         "histories that move the committees",
	"secret_interval":   "the time between a member's secrets",
	"reveal_delay":      "how long a secret stays hidden, in secrets",
	"witness_reveal":    "whether only witnesses reveal secrets",
	"dealing":           `how secrets are opened; "key" is the safe way`,
}

// String is the description in words. Names and addresses are plain ASCII, or the
// change would have been refused.
func (d Description) String() string {
	var text strings.Builder
	row := func(label, format string, args ...any) {
		fmt.Fprintf(&text, "%-11s %s\n", label, fmt.Sprintf(format, args...))
	}
	keyRows := func(card Card) {
		row("", "key %s\n%16s%s", card.Key[:len(card.Key)/2], "", card.Key[len(card.Key)/2:])
	}
	row("Change ID", "%s", d.ChangeID)
	row("Cluster ID", "%s", d.ClusterID)
	row("Base", "epoch %d, with the ID %s\n", d.BaseEpoch, d.BaseID)
	for _, card := range d.Add {
		row("Add", "%s, at %s", card.Name, card.Address)
		keyRows(card)
	}
	for _, card := range d.Replace {
		row("Replace", "the key of %s, which will be at %s; its old key stops working", card.Name, card.Address)
		keyRows(card)
	}
	for _, removal := range d.Remove {
		row("Remove", "%s; its accounts pass to its heir, %s", removal.Name, removal.Heir)
	}
	for _, p := range d.Parameters {
		row("Set", "%s from %s to %s (%s)", p.Name, cmp.Or(p.From, "none"), cmp.Or(p.To, "none"), meanings[p.Name])
	}
	text.WriteString("\n")
	row("Members", "%d, of which %d may fail or lie (before: %d and %d)", d.Members, d.Faults, d.before.Size(), d.before.Faults)
	row("Risk", "%s (before: %s)", riskInWords(d.after, d.Risk), cmp.Or(chanceInWords(d.RiskBefore), "none"))
	if d.Stale != "" {
		row("Views", "stale until the walk has mixed%s, because %s.\n%12sMessages take the slower path, with no witnesses, until then.", d.mixingTime(), d.Stale, "")
	}
	for _, warning := range d.Warnings {
		row("Warning", "%s", warning)
	}
	row("Signed by", "%s: %d of the %d signatures that it needs", cmp.Or(strings.Join(d.Signed, ", "), "nobody"), len(d.Signed), d.Needed)
	return text.String()
}

func (d Description) mixingTime() string {
	if d.rotation == 0 {
		return ""
	}
	return fmt.Sprintf(" (about %v)", d.rotation.Round(time.Second))
}

func chanceInWords(risk float64) string {
	if risk == 0 {
		return ""
	}
	return cluster.RoundRisk(risk)
}

func riskInWords(c *cluster.Cluster, risk float64) string {
	switch {
	case c.Protocol == cluster.Bracha:
		return "none, as no committee decides"
	case !c.Corruptible():
		return "none, as k is above the faults"
	case risk >= 1:
		return "1: nothing bounds it"
	}
	return fmt.Sprintf("%s over the cluster's life, if taking over a member needs %v", cluster.RoundRisk(risk), c.CorruptionTime)
}

// summary says in a line what a change does, for the author of its rival.
func summary(before *cluster.Cluster, ch cluster.Change) string {
	const most = 8
	var deeds []string
	for _, card := range ch.Add {
		deeds = append(deeds, "adds "+card.Name)
	}
	for _, card := range ch.Replace {
		deeds = append(deeds, "replaces the key of "+card.Name)
	}
	for _, removal := range ch.Remove {
		deeds = append(deeds, "removes "+removal.Name)
	}
	for _, p := range differences(before.Params, ch.Params) {
		deeds = append(deeds, fmt.Sprintf("sets %s to %s", p.Name, cmp.Or(p.To, "none")))
	}
	if len(deeds) > most {
		deeds = append(deeds[:most], "and more")
	}
	return strings.Join(deeds, ", ")
}
