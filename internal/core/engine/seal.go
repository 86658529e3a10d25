package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// changeAsks is how many peers are asked for the change in one tick.
const changeAsks = 2

// ErrLeaving refuses a change at a member that is on its way out.
var ErrLeaving = errors.New("this member is leaving the cluster; use one that stays")

// closer is a running member's part in ending its epoch. It is made when anyone
// first speaks of that, which proves nothing.
type closer struct {
	hearing   *closing.Hearing
	agreement *closing.Agreement
	out       closing.Outbox
	// liars have sent what no correct member does. Such a message can be costly to
	// check, so each gets one.
	liars bitset.Set

	// prompters have spoken of a change that this member has not seen.
	prompters []wire.MemberID
	askAt     instant
	// heardAt is when the last new statement came.
	heardAt instant
	repeat  retry

	round     round
	gathering gathering
}

// Submit begins to close the latest epoch, unless the change is not due. If a rival
// has come first, either may win.
func (e *Engine) Submit(change cluster.Change) error {
	if err := e.epochs.latest.Due(change); err != nil {
		return err
	}
	if e.leaving() {
		return ErrLeaving
	}
	if e.prefers(&change) {
		if e.seal(&change); e.epochs.running {
			e.sendClosing(nil, &closing.Due{Change: change})
		}
	}
	return nil
}

// prefers lets a change take a checkpoint's place, since it does a checkpoint's work.
func (e *Engine) prefers(change *cluster.Change) bool {
	return e.epochs.due == nil || (e.epochs.due.Checkpoint && !change.Checkpoint)
}

// seal ends this member's votes. The record is durable before its statement leaves.
func (e *Engine) seal(change *cluster.Change) {
	e.epochs.due, e.rules.Sealed = change, true
	e.journal.Set(archive.DueNote.Key(), change.Append(nil))
	if e.epochs.running {
		e.ensureCloser()
	}
}

func (e *Engine) loadDue() {
	encoded, found := e.journal.Get(archive.DueNote.Key())
	if !found {
		return
	}
	change, err := cluster.DecodeChange(encoded)
	if err != nil {
		e.journal.Fail(fmt.Errorf("%w: %w", archive.ErrDamaged, err))
	}
	e.epochs.due = &change
	if e.cluster != nil {
		e.endClosing() // it was tracing, so what the store holds is of an earlier epoch
	}
}

// endClosing forgets an epoch that has its certificate. A change that a checkpoint
// has overtaken is still due.
func (e *Engine) endClosing() {
	ep := &e.epochs
	ep.closer = nil
	e.journal.Delete(archive.StatementNote.Key())
	e.journal.Delete(archive.AgreementNote.Key())
	if ep.due != nil && (ep.due.Checkpoint || ep.due.Base != ep.latest.BaseID()) {
		ep.due = nil
		e.journal.Delete(archive.DueNote.Key())
	}
}

func (e *Engine) ensureCloser() *closer {
	ep := &e.epochs
	if ep.closer == nil {
		ep.closer = &closer{
			hearing:   closing.NewHearing(e.cluster, e.rules.Closing(), e.horizon, ep.links),
			agreement: closing.NewAgreement(e.cluster, e.self, e.key),
			liars:     bitset.New(len(e.peers)),
			round:     round{began: never},
		}
	}
	e.wakeBy(e.now)
	return ep.closer
}

func (e *Engine) restoreCloser() {
	c := e.ensureCloser()
	if record, found := e.journal.Get(archive.AgreementNote.Key()); found {
		if err := c.agreement.Restore(record); err != nil {
			e.journal.Fail(fmt.Errorf("%w: %w", archive.ErrDamaged, err))
		}
	}
	if encoded, found := e.journal.Get(archive.StatementNote.Key()); found {
		decoded, _ := closing.Decode(encoded)
		if s, sound := decoded.(*closing.Statement); sound && closing.Check(e.cluster, e.horizon, e.self, s) == nil {
			e.standBy(c, s, encoded)
		} else {
			e.journal.Fail(fmt.Errorf("%w: bad record of this member's statement", archive.ErrDamaged))
		}
	}
}

// mayState is false while the store may be an old copy. Its statement would deny
// what the member has forgotten, and even afterwards it counts toward f.
func (e *Engine) mayState() bool {
	return e.survey.greeted && e.restoring == nil && !slices.ContainsFunc(e.catchUp.chases, func(c *chase) bool { return c.owed })
}

func (e *Engine) state(c *closer) {
	s := &closing.Statement{Author: e.self, Streams: make([]closing.Stream, len(e.streams))}
	for source := range wire.MemberID(len(e.streams)) {
		var open [][]protocol.Claim
		for at, slot := range e.streams[source].open {
			if slot == nil || slot.instance == nil {
				continue
			}
			if claims := slot.instance.Claims(); len(claims) > 0 {
				open = append(append(open, make([][]protocol.Claim, at-len(open))...), claims)
			}
		}
		s.Streams[source] = closing.Stream{Tip: e.log.Tip(source), Open: open}
	}
	encoded := closing.Encode(s.Sign(e.cluster, e.key))
	e.journal.Set(archive.StatementNote.Key(), encoded)
	e.sendToAll(closingMessage(encoded))
	e.standBy(c, s, encoded)
}

func (e *Engine) standBy(c *closer, s *closing.Statement, encoded []byte) {
	e.epochs.stated = true
	e.hear(c, s, len(encoded))
	c.agreement.Join(&c.out)
}

func (e *Engine) hear(c *closer, s *closing.Statement, bytes int) {
	if c.hearing.Of(s.Author) == nil {
		c.heardAt = e.now
		e.epochs.volume += uint64(bytes)
	}
	c.hearing.Admit(s)
	c.round.lookAt = e.now
}

func closingMessage(encoded []byte) wire.Message {
	return wire.Message{Kind: wire.KindClosing, Payload: &wire.Payload{Body: encoded}}
}

// sendClosing sends to all if to is nil.
func (e *Engine) sendClosing(to []wire.MemberID, m closing.Message) {
	e.step.Sends = append(e.step.Sends, Send{To: to, Message: closingMessage(closing.Encode(m))})
}

func (e *Engine) onClosing(from wire.MemberID, p *wire.Payload) {
	c := e.ensureCloser()
	if c.liars.Has(int(from)) {
		return
	}
	var err error
	switch m := p.Decoded.(type) {
	case *closing.Due:
		err = e.onDue(m)
	case *closing.Statement:
		e.onStatement(c, m, len(p.Body))
	case *closing.Proposal:
		err = c.agreement.OnProposal(&c.out, m)
	case *closing.Vote:
		c.agreement.OnVote(&c.out, from, m)
	case *closing.Wish:
		c.agreement.OnWish(&c.out, from, m)
	case *closing.Lock:
		err = c.agreement.OnLock(&c.out, m)
	case *closing.Ask:
		e.onAskClosing(c, from, m)
		return
	}
	switch {
	case err != nil:
		e.shun(c, from, err)
	case e.epochs.due == nil && !slices.Contains(c.prompters, from):
		if len(c.prompters) == 0 {
			c.askAt = max(c.askAt, e.now+e.tick()/4) // whoever had it first has probably sent it to all
		}
		c.prompters = append(c.prompters, from)
	}
}

func (e *Engine) shun(c *closer, peer wire.MemberID, cause error) {
	c.liars.Add(int(peer))
	e.blame(peer, "lied about the end of the epoch: "+cause.Error())
}

func (e *Engine) onDue(m *closing.Due) error {
	if !e.prefers(&m.Change) {
		return nil
	}
	err := e.cluster.Due(m.Change)
	if err == nil {
		e.seal(&m.Change)
	}
	return err
}

// onStatement keeps each author's first, unless the leader relies on another.
func (e *Engine) onStatement(c *closer, s *closing.Statement, bytes int) {
	held, p := c.hearing.Of(s.Author), c.agreement.Proposal()
	named := held != nil && held.Hash() != s.Hash() && p != nil && slices.Contains(p.Grounds, closing.Ground{Author: s.Author, Hash: s.Hash()})
	if held == nil || named {
		e.hear(c, s, bytes)
	}
}

func (e *Engine) onAskClosing(c *closer, from wire.MemberID, ask *closing.Ask) {
	var answers []closing.Message
	if ask.Change && e.epochs.due != nil {
		answers = append(answers, &closing.Due{Change: *e.epochs.due})
	}
	if p := c.agreement.Proposal(); ask.Proposal && p != nil && closing.Leader(e.cluster, p.Round) == e.self {
		answers = append(answers, p)
	}
	for _, author := range ask.Statements {
		if s := c.hearing.Of(author); s != nil {
			answers = append(answers, s)
		}
	}
	for _, m := range answers {
		if e.mayDraw(from) {
			e.answer(from, closingMessage(closing.Encode(m)))
		}
	}
}

// askForChange goes through the prompters in turn, so the faulty cannot keep a
// correct one waiting for long. A sealed member keeps prompting.
func (e *Engine) askForChange(c *closer) {
	if e.now >= c.askAt && len(c.prompters) > 0 {
		asked := min(len(c.prompters), max(changeAsks, len(c.prompters)/4))
		e.sendClosing(slices.Clone(c.prompters[:asked]), &closing.Ask{Change: true})
		c.prompters, c.askAt = c.prompters[asked:], e.now+e.tick()
	}
	if len(c.prompters) > 0 {
		e.wakeBy(c.askAt)
	}
}

// resendClosing tells a peer that has reconnected all that this member has said.
func (e *Engine) resendClosing(peer wire.MemberID) {
	c := e.epochs.closer
	if c == nil || e.epochs.due == nil {
		return
	}
	var out closing.Outbox
	if e.epochs.stated {
		out.Sends = append(out.Sends, c.hearing.Of(e.self))
	}
	if p := c.agreement.Proposal(); p != nil && closing.Leader(e.cluster, p.Round) == e.self {
		out.Sends = append(out.Sends, p)
	}
	c.agreement.Resend(&out)
	for _, m := range out.Sends {
		e.sendClosing(Only(peer), m)
	}
}
