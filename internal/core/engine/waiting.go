package engine

import (
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// namesShown is how many members are named in one phrase.
const namesShown = 8

// waitingFor says what the end of the epoch waits for, or is empty.
func (e *Engine) waitingFor() string {
	switch ep := &e.epochs; {
	case ep.tracing != nil:
		return fmt.Sprintf("fetching the certificates of the %d epochs before epoch %[1]d", ep.tracing.earliest().Epoch)
	case e.taking(snapshot.Core) != nil:
		return e.taking(snapshot.Core).progress().String()
	case ep.finishing == nil && ep.in < ep.latest.Epoch:
		return fmt.Sprintf("looking for a peer that has not pruned epoch %d", ep.in)
	case ep.finishing != nil:
		var lacking uint64
		for source, end := range ep.chain.Ending(ep.in).Cut {
			lacking += end.Length - min(end.Length, e.log.Delivered(wire.MemberID(source)))
		}
		return fmt.Sprintf("fetching the last %d batches of epoch %d", lacking, ep.in)
	case !ep.running && !ep.handover.over:
		return "leaving, once a quorum of the new epoch has the cut; it has not heard that from " + e.names(func(id wire.MemberID) bool { return e.peers[id].entered < ep.in })
	case !ep.running || ep.due == nil:
		return ""
	case !ep.stated:
		return "sealed, and catching up before it makes its statement"
	}
	return e.waitingInRound(e.epochs.closer)
}

func (e *Engine) waitingInRound(c *closer) string {
	a, needed := c.agreement, e.cluster.Quorum()
	leader := e.cluster.Members[closing.Leader(e.cluster, a.Round())].Name
	switch {
	case c.hearing.Count() < needed:
		return fmt.Sprintf("sealed, with %d of the %d statements that it needs; none has come from %s",
			c.hearing.Count(), needed, e.names(func(id wire.MemberID) bool { return c.hearing.Of(id) == nil }))
	case a.Wished() > a.Round():
		return fmt.Sprintf("round %d, led by %s, has failed; waiting for a quorum to go on to the next", a.Round(), leader)
	case a.Proposal() == nil:
		return fmt.Sprintf("round %d: waiting for %s to propose a cut", a.Round(), leader)
	case !a.Prepared():
		return fmt.Sprintf("round %d: checking the cut that %s has proposed", a.Round(), leader)
	}
	return fmt.Sprintf("round %d: waiting for a quorum to vote for the cut that %s has proposed", a.Round(), leader)
}

// names lists the chosen peers.
func (e *Engine) names(chosen func(wire.MemberID) bool) string {
	var names []string
	for _, id := range e.cluster.Roll() {
		if id != e.self && chosen(id) {
			names = append(names, e.cluster.Members[id].Name)
		}
	}
	if len(names) > namesShown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:namesShown], ", "), len(names)-namesShown)
	}
	return strings.Join(names, ", ")
}
