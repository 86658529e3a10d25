package change

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/plan"
)

// Description is what a change does. All of it follows from what is signed.
type Description struct {
	ChangeID  string `json:"change_id"`
	ClusterID string `json:"cluster_id"`
	BaseEpoch uint32 `json:"base_epoch"`
	BaseID    string `json:"base_id"`

	Add        []Card       `json:"add"`
	Replace    []Card       `json:"replace"`
	Remove     []Removal    `json:"remove"`
	Parameters []Difference `json:"parameters"`

	Members    int     `json:"members"`
	Faults     int     `json:"faults"`
	Protocol   string  `json:"protocol"`
	Rounds     int     `json:"rounds"`
	Risk       float64 `json:"risk"`
	RiskBefore float64 `json:"risk_before"`
	// Stale says why the change makes views stale, or is empty.
	Stale    string   `json:"stale"`
	Warnings []string `json:"warnings"`

	Signed []string `json:"signed"`
	Needed int      `json:"signatures_needed"`
	Due    bool     `json:"due"`

	before, after *cluster.Cluster
	rotation      time.Duration
}

// Card is a key that a change brings in.
type Card struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	Key     string `json:"key"`
}

// Removal is a member that a change takes out.
type Removal struct {
	Name string `json:"name"`
	Heir string `json:"heir"`
}

// Difference is a parameter that changes. A value is empty where it is not set.
type Difference struct {
	Name string `json:"name"`
	From string `json:"from"`
	To   string `json:"to"`
}

// Describe works out what a change does, and what it risks.
func Describe(c *clusterfile.Change) Description {
	before, after := c.Before, c.After
	d := Description{
		ChangeID: fmt.Sprintf("%x", c.Hash()), ClusterID: fmt.Sprintf("%x", before.ID()), BaseEpoch: before.Epoch, BaseID: fmt.Sprintf("%x", c.Base),
		Add: describeCards(c.Add), Replace: describeCards(c.Replace), Remove: []Removal{}, Parameters: differences(before.Params, after.Params),
		Members: after.Size(), Faults: after.Faults, Protocol: string(after.Protocol), Rounds: after.Rounds,
		Signed: []string{}, Needed: before.Quorum(), Due: len(c.Signatures) >= before.Quorum(), before: before, after: after,
	}
	for _, removal := range c.Remove {
		d.Remove = append(d.Remove, Removal(removal))
	}
	for _, s := range c.Signatures {
		d.Signed = append(d.Signed, before.Members[s.Member].Name)
	}
	d.rate()
	return d
}

func (d *Description) rate() {
	before, after := d.before, d.after
	rating, veterans := rate(after, after.Size()), beacon.Veterans(before, after)
	if after.Corruptible() {
		if d.Stale = beacon.Unsettles(before, after); !beacon.Bears(before, after, veterans) {
			d.Stale = cmp.Or(d.Stale, "the members who keep their keys are too few for its committees")
		} else if d.Stale == "" {
			rating.Risk = max(rating.Risk, rate(after, veterans).Risk)
		}
		d.Warnings = cluster.RiskWarnings(rating, cluster.AcceptedRisk)
	} else {
		d.Warnings = rating.Warnings
	}
	d.Risk, d.RiskBefore, d.rotation = rating.Risk, rate(before, before.Size()).Risk, rating.Rotation
	if veterans < after.Quorum() {
		d.Warnings = append(d.Warnings, fmt.Sprintf("%d members stay with their keys, and the new quorum is %d, so nothing is delivered until newcomers run", veterans, after.Quorum()))
	}
	if after.Faults < before.Faults {
		d.Warnings = append(d.Warnings, fmt.Sprintf("the cluster will bear %d faulty members, where it bears %d", after.Faults, before.Faults))
	}
	if after.RetainAge != before.RetainAge && after.RetainAge != 0 || after.RetainBytes != before.RetainBytes && after.RetainBytes != 0 {
		d.Warnings = append(d.Warnings, "members will delete messages that are past the retention, for good")
	}
	d.Warnings = append([]string{}, d.Warnings...)
}

// rate takes what cannot be rated for unsafe.
func rate(c *cluster.Cluster, members int) plan.Rating {
	rating, err := c.Rate(members)
	if err != nil {
		return plan.Rating{Risk: 1, Warnings: []string{err.Error()}}
	}
	return rating
}

// CheckRisk returns a cluster.RiskError if the change raises the risk above the accepted.
func (d Description) CheckRisk(accepted float64) error {
	if d.Risk <= max(accepted, d.RiskBefore) {
		return nil
	}
	return cluster.Risky(d.Risk, fmt.Sprintf("the change raises the risk that a committee ever breaks consistency to %s, above the accepted %g", cluster.RoundRisk(d.Risk), accepted))
}

func describeCards(cards []cluster.Card) []Card {
	described := []Card{}
	for _, card := range cards {
		described = append(described, Card{card.Name, card.Address, card.Key.String()})
	}
	return described
}

func differences(before, after cluster.Params) []Difference {
	all := []Difference{}
	for _, s := range clusterfile.Settings(after) {
		all = append(all, Difference{Name: s.Key, To: s.Value})
	}
	for _, s := range clusterfile.Settings(before) {
		if at := slices.IndexFunc(all, func(d Difference) bool { return d.Name == s.Key }); at >= 0 {
			all[at].From = s.Value
		} else {
			all = append(all, Difference{Name: s.Key, From: s.Value})
		}
	}
	return slices.DeleteFunc(all, func(d Difference) bool { return d.From == d.To })
}
