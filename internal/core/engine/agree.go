package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// pairTime lengthens a round for each pair of members, since its leader sends each
// member a list of all.
const pairTime = 8 * time.Microsecond

// doublingsPerStage lets a leader come to the largest statements while it still has time.
const doublingsPerStage = 16

// round is the timers and the work of one round of the agreement.
type round struct {
	number uint32
	// began is never until a quorum of statements is here. The round has since
	// reached stage, at progressed.
	began, progressed instant
	stage             int
	// refused says that this member will never back the proposal.
	refused, changeChecked bool

	// ends holds the streams' ends that are borne out and held, by source.
	ends []*archive.Tip
	// lookAt is when to read the statements again, and askAt when to ask for some.
	lookAt, askAt instant
}

func (e *Engine) pursueClosing(c *closer) {
	ep := &e.epochs
	if ep.due == nil {
		e.askForChange(c)
	} else {
		if !ep.stated && e.mayState() {
			e.state(c)
		}
		if ep.stated {
			e.pursueRound(c)
		} else {
			e.wakeBy(e.now + e.tick())
		}
		e.repeatClosing(c)
	}
	e.applyAgreement(c)
	if cert, next := c.agreement.Decided(); cert != nil {
		e.learn(cert, next)
	}
}

func (e *Engine) applyAgreement(c *closer) {
	if c.out.Changed && e.epochs.due != nil {
		e.journal.Set(archive.AgreementNote.Key(), c.agreement.Record())
	}
	for _, m := range c.out.Sends {
		var to []wire.MemberID
		if _, isLock := m.(*closing.Lock); isLock {
			to = slices.Compact([]wire.MemberID{closing.Leader(e.cluster, c.agreement.Round()), closing.Leader(e.cluster, c.agreement.Wished())})
		}
		e.sendClosing(to, m)
	}
	c.out = closing.Outbox{}
}

func (e *Engine) pursueRound(c *closer) {
	a, r := c.agreement, &c.round
	if c.hearing.Count() < e.cluster.Quorum() {
		return
	}
	if r.began == never || r.number != a.Round() {
		*r = round{number: a.Round(), began: e.now, progressed: e.now, ends: make([]*archive.Tip, len(e.streams))}
		// Rounds may pass quickly for want of the very statements that a repeat asks for.
		c.repeat = retry{at: min(cmp.Or(c.repeat.at, never), e.now+e.repeatPause())}
		// It may have used its allowance on passing on what the faulty have invented.
		delete(c.gathering.supplied, closing.Leader(e.cluster, r.number))
	}
	if p := a.Undecided(); p != nil && !r.refused {
		e.weigh(c, p)
	} else if closing.Leader(e.cluster, r.number) == e.self && a.Proposal() == nil && !a.Prepared() {
		e.lead(c)
	}
	if a.Wished() > r.number {
		return
	}
	if deadline := e.roundDeadline(c); e.now < deadline {
		e.wakeBy(deadline)
	} else {
		a.Timeout(&c.out)
		e.wakeBy(e.now)
	}
}

// roundDeadline grows with each round, without end, so that one will be long enough.
// A leader that has not even made its statement is probably down, and is given up
// as soon as the others' have stopped coming.
func (e *Engine) roundDeadline(c *closer) instant {
	a, r, stage := c.agreement, &c.round, 0
	if l := a.Lock(); l != nil && l.Round == r.number {
		stage = 2
	} else if a.Proposal() != nil {
		stage = 1
	}
	if stage > r.stage {
		r.stage, r.progressed = stage, e.now
	}
	deadline := r.progressed + e.stageLength(r.number)
	switch leader := closing.Leader(e.cluster, r.number); {
	case r.refused || c.liars.Has(int(leader)):
		return e.now
	case stage == 0 && c.hearing.Of(leader) == nil:
		return min(deadline, max(r.began, c.heardAt)+e.tick()/2)
	}
	return deadline
}

func (e *Engine) roundLength() time.Duration {
	return e.timeout() + pairTime*time.Duration(e.cluster.Size()*e.cluster.Size())
}

func (e *Engine) stageLength(round uint32) time.Duration {
	return e.roundLength() * instant(2+uint64(round)) / 2
}

func (e *Engine) repeatPause() time.Duration { return e.roundLength() / 4 }

// lead proposes. In later rounds it first waits for the others' locks. It turns to
// bulkier statements only as long as the modest ones give no cut.
func (e *Engine) lead(c *closer) {
	r := &c.round
	at := r.began + e.tick()*instant(max(r.number, 1)-1)
	if e.now < at {
		e.wakeBy(at)
		return
	}
	decision := cluster.Decision{Ends: e.cluster.Epoch, EndsID: e.cluster.EpochID(), Change: *e.epochs.due}
	stage := e.stageLength(r.number)
	hearing := c.hearing.Modest(int(doublingsPerStage * min(e.now-at, stage) / stage)) // a leap of years would overflow
	grounds := hearing.Grounds()
	if c.agreement.Lock() == nil {
		find := func(source wire.MemberID, own archive.Tip) (closing.Finding, error) {
			return hearing.Find(source, own), nil
		}
		if decision.Cut = e.readCut(c, grounds, find); decision.Cut == nil {
			return
		}
	}
	e.journal.Fail(c.agreement.Propose(&c.out, decision, grounds))
	e.epochs.volume += uint64(len(closing.Encode(c.agreement.Proposal())))
}

// weigh backs a proposal whose change is due, and whose cut this member reads from
// the statements too.
func (e *Engine) weigh(c *closer, p *closing.Proposal) {
	r, leader := &c.round, closing.Leader(e.cluster, p.Round)
	if change := p.Decision.Change; !r.changeChecked && change.Hash() != e.epochs.due.Hash() {
		if err := e.cluster.Due(change); err != nil {
			r.refused = true
			e.shun(c, leader, err)
			return
		}
	}
	if r.changeChecked = true; !e.hasGrounds(c, p) {
		return
	}
	bear := func(source wire.MemberID, own archive.Tip) (closing.Finding, error) {
		return c.hearing.Bear(source, own, p.Decision.Cut[source], leader)
	}
	switch cut := e.readCut(c, p.Grounds, bear); {
	case cut == nil:
	case slices.Equal(cut, p.Decision.Cut):
		c.agreement.Back(&c.out)
	default:
		r.refused = true
	}
}

// hasGrounds asks the leader for the named statements, once they have stopped coming
// by themselves.
func (e *Engine) hasGrounds(c *closer, p *closing.Proposal) bool {
	r, lacking := &c.round, c.hearing.Lacking(p.Grounds)
	if len(lacking) == 0 {
		return true
	}
	if r.askAt = max(r.askAt, c.heardAt+e.tick()/2); e.now >= r.askAt {
		e.sendClosing(Only(closing.Leader(e.cluster, p.Round)), &closing.Ask{Statements: lacking})
		r.askAt = e.now + e.repeatPause()
	}
	e.wakeBy(r.askAt)
	return false
}

// readCut returns nil until every stream's end is borne out, and its bodies are held.
func (e *Engine) readCut(c *closer, grounds []closing.Ground, read func(wire.MemberID, archive.Tip) (closing.Finding, error)) cluster.Cut {
	r := &c.round
	if e.now < r.lookAt {
		e.wakeBy(r.lookAt)
		return nil
	}
	r.lookAt = e.now + e.tick()/4
	e.wakeBy(r.lookAt)
	for source := range wire.MemberID(len(r.ends)) {
		if r.ends[source] != nil {
			continue
		}
		own := e.log.Tip(source)
		e.guessLinks(source)
		finding, err := read(source, own)
		if r.refused = err != nil; r.refused {
			return nil
		}
		e.askUnshown(c, source, finding.Unshown)
		if finding.Settled && e.holdBodies(c, source, finding.Kept) {
			archive.PutLinks(e.journal, own, finding.Kept)
			end := e.epochs.links.Add(own, finding.Kept...)
			r.ends[source] = &end
		}
	}
	if slices.Contains(r.ends, nil) {
		return nil
	}
	cut := make(cluster.Cut, len(r.ends))
	for source, end := range r.ends {
		firm, good := c.hearing.Firm(wire.MemberID(source), end.Length, grounds)
		if !good {
			return nil
		}
		cut[source] = cluster.Ending{Length: end.Length, Firm: firm, Hash: end.Hash}
	}
	return cut
}

// repeatClosing makes up for lost messages. It repeats the small ones, and asks for
// the large ones.
func (e *Engine) repeatClosing(c *closer) {
	if c.repeat.at == 0 {
		c.repeat.at = e.now + e.repeatPause()
	}
	if e.now >= c.repeat.at {
		c.repeat.attempts++
		c.repeat.at = e.now + e.repeatPause()<<min(c.repeat.attempts, 3)
		c.agreement.Resend(&c.out)
		leader := closing.Leader(e.cluster, c.agreement.Round())
		for _, id := range e.peerOrder() {
			ask := &closing.Ask{Proposal: id == leader && c.agreement.Proposal() == nil}
			if c.hearing.Of(id) == nil && e.now-c.heardAt >= e.repeatPause()/2 {
				ask.Statements = Only(id)
			}
			if ask.Proposal || ask.Statements != nil {
				e.sendClosing(Only(id), ask)
			}
		}
	}
	e.wakeBy(c.repeat.at)
}
