// Package change is an operator's side of a change to a cluster: drawing it up,
// putting it into words, signing it and applying it. The commands, the API and the
// public package all go through it.
package change

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
)

// Request is what an operator asks for. What it leaves out stays as it is.
type Request struct {
	Add, Replace []cluster.Member
	// Remove may leave heirs empty. They then go to a member that is not Troubled.
	Remove   []cluster.Removal
	Troubled []string

	// Set edits the parameters, before the committees are sized. It leaves Protocol,
	// Rounds and the committee's sizes to the fields below.
	Set func(*cluster.Params)
	// Protocol is "auto", "wbb" or "bracha". "auto" picks the rounds too.
	Protocol string
	Rounds   int
	// W, V and K replace the planned sizes, unless W is zero. V may be left out.
	W, V, K int
	// Pace edits the pace of secrets, once it is planned.
	Pace func(*cluster.Params)
	// Replan takes the planner's torus and pace, which may start a new walk.
	Replan bool
}

// Draft draws up a change to base, which no checkpoint began.
func Draft(base *cluster.Cluster, r Request) (*clusterfile.Change, error) {
	ch := base.NewChange()
	ch.Add, ch.Replace, ch.Remove = cards(r.Add), cards(r.Replace), r.withHeirs(base)
	if len(ch.Remove) > 0 && ch.Remove[0].Heir == "" {
		return nil, fmt.Errorf("%w: it removes every member, and adds none", cluster.ErrSenseless)
	}
	// Mistakes about members come first, as all sizes follow from who is left.
	members := ch
	members.Params = cluster.Params{Protocol: cluster.Bracha, Window: base.Window%2 + 1} // fits any members, and is not base's
	next, err := base.Preview(members)
	if err != nil {
		return nil, err
	}
	if ch.Params, err = r.params(base, next); err != nil {
		return nil, fmt.Errorf("%w: %w", cluster.ErrSenseless, err)
	}
	drafted, err := clusterfile.NewChange(base, ch)
	if err == nil {
		err = checkFit(base, drafted)
	}
	if err != nil {
		return nil, err
	}
	return drafted, nil
}

func cards(members []cluster.Member) (cards []cluster.Card) {
	for _, m := range members {
		cards = append(cards, cluster.Card{Name: m.Name, Address: m.Address, Key: m.Key})
	}
	return cards
}

// withHeirs prefers a member that is at work to a newcomer, who may never start.
func (r Request) withHeirs(base *cluster.Cluster) []cluster.Removal {
	var sound, troubled, newcomers []string
	for _, id := range base.Roll() {
		switch name := base.Members[id].Name; {
		case slices.ContainsFunc(r.Remove, func(leaver cluster.Removal) bool { return leaver.Name == name }):
		case slices.Contains(r.Troubled, name):
			troubled = append(troubled, name)
		default:
			sound = append(sound, name)
		}
	}
	for _, m := range r.Add {
		newcomers = append(newcomers, m.Name)
	}
	removals := slices.Clone(r.Remove)
	for i := range removals {
		removals[i].Heir = cmp.Or(removals[i].Heir, cmp.Or(slices.Concat(sound, newcomers, troubled)...))
	}
	return removals
}

// checkFit finds the mistakes that members cannot agree on: those about addresses,
// and about the application.
func checkFit(base *cluster.Cluster, c *clusterfile.Change) error {
	if limit := c.Params.MaxMessageBytes; limit < min(base.MaxMessageBytes, clusterfile.LedgerMessageBytes) && bytes.HasPrefix(base.Genesis, []byte(clusterfile.LedgerMagic)) {
		return fmt.Errorf("%w: max_message_bytes is %d, and a transfer of this cluster's ledger needs up to %d", cluster.ErrSenseless, limit, clusterfile.LedgerMessageBytes)
	}
	var holders []cluster.Card
	for _, id := range base.Roll() {
		if m := base.Members[id]; c.After.Holds(id, m.Key) && m.Address != "" {
			holders = append(holders, cluster.Card{Name: m.Name, Address: m.Address})
		}
	}
	for _, card := range slices.Concat(c.Replace, c.Add) {
		if at := slices.IndexFunc(holders, func(h cluster.Card) bool { return cluster.SameAddress(h.Address, card.Address) }); at >= 0 {
			return fmt.Errorf("%w: %s and %s would both have the address %s; make a card with another", cluster.ErrSenseless, holders[at].Name, card.Name, card.Address)
		}
		holders = append(holders, card)
	}
	return nil
}
