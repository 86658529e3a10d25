package checker

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// A phase is something that a member says once in an instance: one of the six
// votes, or one of these.
const (
	notifyPhase = int(wire.KindFallbackReady-wire.KindEcho) + 1 + iota
	recoverPhase
	replyPhase
	phases
)

// ballots is what each member has said in each phase of an instance.
type ballots struct {
	statements []statement
	// cast holds places in statements, counted from 1.
	cast [][phases]uint8
	// relays holds those that have passed a piece on.
	relays bitset.Set
}

type statement struct {
	kind   wire.Kind
	digest wire.Digest
}

func (s statement) String() string {
	if s.kind == wire.KindRecoverNone {
		return s.kind.String()
	}
	return fmt.Sprintf("%v(%s)", s.kind, Short(s.digest))
}

func phaseOf(kind wire.Kind) (phase int, binding bool) {
	switch kind {
	case wire.KindNotify, wire.KindCodedNotify:
		return notifyPhase, true
	case wire.KindRecoverNone, wire.KindRecoverEcho, wire.KindRecoverReady:
		return recoverPhase, true
	case wire.KindReply:
		return replyPhase, true
	}
	return int(kind) - int(wire.KindEcho), kind.IsVote()
}

// Said checks a message against all that its sender has said before, in this
// life or an earlier one. A message with a header must have its Digest set.
func (c *Checker) Said(member wire.MemberID, m *wire.Message) {
	if c.Faulty(member) {
		return
	}
	if c.checkSecrecy(member, m); m.Kind == wire.KindClosing {
		c.checkClosing(member, m)
	} else if m.Kind == wire.KindRetention {
		c.checkVoucher(member, m)
	}
	if m.Kind == wire.KindPiece {
		c.relayed(member, ID{m.Source, m.Number}, m.Epoch)
	}
	phase, binding := phaseOf(m.Kind)
	if !binding {
		return
	}
	id, now := ID{m.Source, m.Number}, statement{m.Kind, m.Digest}
	if phase == notifyPhase {
		now.kind = wire.KindNotify
		st := &c.streams[member]
		st.openAt, st.signed = c.openSince(member), max(st.signed, m.Number)
	}
	b := &c.instance(id).attempt(m.Epoch).ballots
	if b.cast == nil {
		b.cast = make([][phases]uint8, len(c.logs))
	}
	cast := &b.cast[member]
	if cast[phase] != 0 {
		if before := b.statements[cast[phase]-1]; before != now {
			c.Report(Contradiction, member, id, "sent %v in %v, after %v", now, id, before)
		}
		return
	}
	if ready := cast[wire.KindReady-wire.KindEcho]; phase == recoverPhase && ready != 0 {
		if before := b.statements[ready-1]; now != (statement{wire.KindRecoverReady, before.digest}) {
			c.Report(Contradiction, member, id, "sent %v in %v, which hides its %v", now, id, before)
		}
	}
	if c.checkUnsealed(member, id, m.Epoch, now); c.chain.At(m.Epoch).Rounds == 1 {
		c.checkOneRound(member, id, b, now)
	} else if cast[recoverPhase] != 0 && c.isNext(member, id) {
		claimed := b.statements[cast[recoverPhase]-1].kind
		if (m.Kind == wire.KindEcho && claimed == wire.KindRecoverNone) || (m.Kind == wire.KindReady && claimed != wire.KindRecoverReady) {
			c.thawed = append(c.thawed, id)
		}
	}
	if !slices.Contains(b.statements, now) && len(b.statements) < 0xff {
		b.statements = append(b.statements, now)
	}
	cast[phase] = uint8(slices.Index(b.statements, now) + 1)
}

// checkOneRound checks a new statement against the rules of one round: a member
// has one echo for both paths, and no READY goes to or from a witness.
func (c *Checker) checkOneRound(member wire.MemberID, id ID, b *ballots, now statement) {
	cast, isEcho := b.cast[member], func(s statement) bool {
		return s.kind == wire.KindEcho || s.kind == wire.KindFallbackEcho
	}
	for _, place := range cast {
		if place != 0 && isEcho(now) && isEcho(b.statements[place-1]) && b.statements[place-1].digest != now.digest {
			c.Report(Contradiction, member, id, "sent %v in %v, after %v", now, id, b.statements[place-1])
		}
	}
	if now.kind == wire.KindWitnessReady || now.kind == wire.KindReady {
		c.Report(Contradiction, member, id, "sent %v in %v, which has one round", now, id)
	}
}

// isNext reports whether a member would log an instance as soon as it decided it.
func (c *Checker) isNext(member wire.MemberID, id ID) bool {
	return c.position(member, id.Source).Instances+1 == id.Number
}

// StepEnded checks that a member which has voted beyond what its RECOVER claimed
// did so only on delivering.
func (c *Checker) StepEnded(member wire.MemberID) {
	for _, id := range c.thawed {
		if !c.instance(id).deliveredBy.Has(int(member)) {
			c.Report(Contradiction, member, id, "voted to the witnesses of %v after its RECOVER, while undecided", id)
		}
	}
	c.thawed = c.thawed[:0]
}

// Blamed checks that a member blames only the faulty.
func (c *Checker) Blamed(member, peer wire.MemberID, reason string) {
	if c.answersFor(peer) {
		c.Report(Blame, member, ID{}, "blames the correct m%d: %s", peer, reason)
	}
}

// Inspect checks a member's memory, and whom it has convicted.
func (c *Checker) Inspect(member wire.MemberID, status engine.Status) {
	for _, convict := range status.Beacon.Convicted {
		if c.convicted.Add(int(convict)); c.answersFor(convict) {
			c.Report(Conviction, member, ID{}, "has convicted the correct m%d", convict)
		}
	}
	members, window := len(c.logs), 0
	for _, epoch := range c.planned {
		window = max(window, epoch.Window)
	}
	if limit := members * int(engine.Horizon(window)); status.Open < 0 || status.Open > limit {
		c.Report(Memory, member, ID{}, "holds %d open instances, and its limit is %d", status.Open, limit)
	}
	if limit := engine.MaxOpenBytes + 2*wire.MaxBody(c.cluster.MessageCeiling()); status.PieceBytes > limit {
		c.Report(Memory, member, ID{}, "holds %d bytes of one source's pieces, and its limit is %d", status.PieceBytes, limit)
	}
	if limit := (members - 1) * engine.MaxEarlyVotes; status.EarlyVotes < 0 || status.EarlyVotes > limit {
		c.Report(Memory, member, ID{}, "holds %d votes without a header, and its limit is %d", status.EarlyVotes, limit)
	}
}

// committees gathers correct members' views of an instance's witnesses.
type committees struct {
	// trusted holds those in every view's W, and so in every view's V.
	trusted bitset.Set
	// captured says that one view's W holds k faulty members.
	captured bool
}

// MayDraw reports whether a correct member may yet fix its witnesses for an instance.
// One that has voted has done so, and does again only after a restart.
func (c *Checker) MayDraw(member wire.MemberID, id ID, epoch wire.Epoch) bool {
	in := c.instance(id)
	cast := in.attempt(epoch).cast
	hasVoted := cast != nil && cast[member] != [phases]uint8{} && !c.logs[member].restarted
	return !c.Faulty(member) && !hasVoted && !in.deliveredBy.Has(int(member))
}

// Drew notes the committee on which a member is about to rely, and whether it
// is one that the protocol's assumptions rule out.
func (c *Checker) Drew(member wire.MemberID, id ID, epoch *cluster.Cluster, committee *witness.Committee) {
	instance := c.instance(id)
	in := instance.attempt(epoch.Epoch)
	if in.trusted == nil {
		in.trusted = slices.Clone(committee.W)
	}
	faulty, correct, k := 0, 0, epoch.Witnesses.K
	for i, word := range committee.W {
		in.trusted[i] &= word
		faulty += bits.OnesCount64(word & c.unsound[i])
		correct += bits.OnesCount64(in.trusted[i] &^ c.faulty[i])
	}
	instance.Shorthanded = instance.Shorthanded || correct < k
	if in.captured = in.captured || faulty >= k; faulty >= k && c.excuse == "" {
		c.excuse = fmt.Sprintf("m%d drew %d faulty witnesses for %v, and k is %d", member, faulty, id, k)
	}
}
