package closing

import (
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// One run of consensus, in rounds with a leader each, after Tendermint.
//
// Why members agree: a member prepares once in a round, so a round has one lock at
// most. If a quorum commits in round r, every quorum holds a correct member that did
// so before it left r. That one prepares nothing else until it sees a lock for it from
// after r. So no such lock can be the first to come about. No clock comes into that.
//
// Why they finish: wishes bring all correct members into a round within two delays.
// Each shows its lock to the leader, who proposes the highest. That frees all who have
// committed, so the first round with a correct leader that lasts long enough decides.
// A lock that a member has merely seen must not bind it: the faulty can complete one in
// secret in every round, and show it to one member just too late for the leader.

// Leader is the member that proposes in a round.
func Leader(c *cluster.Cluster, round uint32) wire.MemberID {
	return c.Roll()[(uint64(c.Epoch)+uint64(round))%uint64(c.Size())]
}

// Outbox gathers what an input gave rise to.
type Outbox struct {
	// Sends go to all, but for a Lock, which goes to the leaders of the present
	// round and of the wished one.
	Sends []Message
	// Changed says that the Record must be stored before they do.
	Changed bool
}

// Agreement is one member's state.
type Agreement struct {
	cluster *cluster.Cluster
	self    wire.MemberID
	key     *identity.PrivateKey
	// voting is false until the member has made its statement. Until then it listens.
	voting bool

	round  uint32
	wishes []uint32 // by member
	// proposal is this round's, and early the next one's.
	proposal          *candidate[Proposal]
	early             *Proposal
	lock              *candidate[Lock]
	prepares, commits poll
}

// candidate is a message, and the epoch that its decision would begin.
type candidate[M any] struct {
	message *M
	next    *cluster.Cluster
}

// NewAgreement starts in round 0.
func NewAgreement(c *cluster.Cluster, self wire.MemberID, key *identity.PrivateKey) *Agreement {
	return &Agreement{cluster: c, self: self, key: key, wishes: make([]uint32, c.Slots()), prepares: newPoll(c), commits: newPoll(c)}
}

// Join lets the member vote.
func (a *Agreement) Join(out *Outbox) {
	a.voting = true
	a.followWishes(out)
	a.settle(out)
}

// Round is the present one, and Wished the one that this member would go on to.
func (a *Agreement) Round() uint32  { return a.round }
func (a *Agreement) Wished() uint32 { return a.wishes[a.self] }

// Proposal is this round's, or nil.
func (a *Agreement) Proposal() *Proposal {
	if a.proposal == nil {
		return nil
	}
	return a.proposal.message
}

// Lock is the latest that this member has seen, or nil.
func (a *Agreement) Lock() *Lock {
	if a.lock == nil {
		return nil
	}
	return a.lock.message
}

// Prepared reports whether this member has sent PREPARE in this round.
func (a *Agreement) Prepared() bool { return a.prepares.cast(a.self, a.round) }

// Propose is for the round's leader. With a lock it must propose that, and decision
// and grounds are not looked at.
func (a *Agreement) Propose(out *Outbox, decision cluster.Decision, grounds []Ground) error {
	p := &Proposal{Round: a.round, Decision: decision, Grounds: grounds}
	if l := a.Lock(); l != nil {
		p = &Proposal{Round: a.round, Decision: l.Decision, Locked: l.Round, Prepares: l.Prepares}
	}
	out.Sends = append(out.Sends, p)
	err := a.OnProposal(out, p)
	a.Back(out)
	return err
}

// OnProposal takes the first of each round. An error proves its leader faulty.
func (a *Agreement) OnProposal(out *Outbox, p *Proposal) error {
	if p.Round == a.round+1 {
		a.early = p
	}
	if p.Round != a.round || a.proposal != nil {
		return nil
	}
	next, err := a.after(&p.Decision)
	if err != nil {
		return err
	}
	if l := p.lock(); l != nil {
		if err := a.takeLock(out, l, next); err != nil {
			return err
		}
	}
	a.proposal = &candidate[Proposal]{p, next}
	a.settle(out)
	return nil
}

// Undecided returns the proposal if it waits for nothing but Back.
func (a *Agreement) Undecided() *Proposal {
	if !a.voting || a.committed() != nil || a.Prepared() {
		return nil
	}
	return a.Proposal()
}

// committed is this member's latest COMMIT, or nil.
func (a *Agreement) committed() *Vote { return a.commits.latest[a.self] }

// Back says that the proposal's change is due, that statements bear its cut out,
// and that this member holds the bodies.
func (a *Agreement) Back(out *Outbox) {
	if a.Undecided() != nil {
		a.cast(out, &a.prepares, a.proposal.next)
		a.settle(out)
	}
}

// OnVote takes a peer's vote.
func (a *Agreement) OnVote(out *Outbox, from wire.MemberID, v *Vote) {
	if v.Commit {
		a.commits.add(from, v)
	} else {
		a.prepares.add(from, v)
		a.settle(out)
	}
}

// OnLock: a member takes over any lock that is later than its own. An error proves
// its sender faulty.
func (a *Agreement) OnLock(out *Outbox, l *Lock) error {
	if a.lock != nil && l.Round <= a.lock.message.Round {
		return nil
	}
	next, err := a.after(&l.Decision)
	if err == nil {
		err = a.takeLock(out, l, next)
	}
	a.settle(out)
	return err
}

// takeLock checks a lock, and keeps it if it is the latest.
func (a *Agreement) takeLock(out *Outbox, l *Lock, next *cluster.Cluster) error {
	if err := a.cluster.CheckQuorum(PrepareDomain, cluster.Ballot(l.Round, next.EpochID()), l.Prepares); err != nil {
		return fmt.Errorf("its lock is false: %w", err)
	}
	if a.lock == nil || l.Round > a.lock.message.Round {
		a.keepLock(out, *l, next)
	}
	return nil
}

// keepLock drops the operators' signatures. No vote covers them, so the faulty could
// pad them, and have each later leader send that to all.
func (a *Agreement) keepLock(out *Outbox, l Lock, next *cluster.Cluster) {
	l.Decision.Change.Signatures = nil
	a.lock, out.Changed = &candidate[Lock]{&l, next}, true
}

func (a *Agreement) after(d *cluster.Decision) (*cluster.Cluster, error) {
	if d.Ends != a.cluster.Epoch {
		return nil, errors.New("it would end another epoch")
	}
	return a.cluster.After(d)
}

func (a *Agreement) settle(out *Outbox) {
	a.lockOnPrepares(out)
	a.prepareOnLock(out)
	a.lockOnPrepares(out) // its own may have been the last that was needed
	a.commitOnLock(out)
}

// prepareOnLock: a member prepares a proposal that has been locked, unless it has
// committed since. It need not look into the cut, since f+1 correct members have.
func (a *Agreement) prepareOnLock(out *Outbox) {
	if l, commit := a.proposalsLock(), a.committed(); l != nil && (commit == nil || l.Round >= commit.Round) {
		a.cast(out, &a.prepares, a.proposal.next)
	}
}

// proposalsLock is the latest that this member knows for the proposed decision, or nil.
func (a *Agreement) proposalsLock() *Lock {
	switch {
	case a.proposal == nil:
		return nil
	case a.lock != nil && a.lock.next.EpochID() == a.proposal.next.EpochID():
		return a.lock.message
	}
	return a.proposal.message.lock()
}

// lockOnPrepares: on a quorum of PREPAREs in its round, a member locks.
func (a *Agreement) lockOnPrepares(out *Outbox) {
	if a.proposal == nil || (a.lock != nil && a.lock.message.Round >= a.round) {
		return
	}
	if prepares := a.prepares.quorum(ballot{a.round, a.proposal.next.EpochID()}); prepares != nil {
		a.keepLock(out, Lock{Round: a.round, Decision: a.proposal.message.Decision, Prepares: prepares}, a.proposal.next)
	}
}

// commitOnLock: a member that holds its own round's lock sends COMMIT.
func (a *Agreement) commitOnLock(out *Outbox) {
	if a.lock != nil && a.lock.message.Round == a.round {
		a.cast(out, &a.commits, a.lock.next)
	}
}

// Decided: a quorum of COMMITs in any one round decides, and is the certificate. A
// member that lacks the decision gets it from one that has it.
func (a *Agreement) Decided() (_ *cluster.Certificate, next *cluster.Cluster) {
	b := a.commits.carried
	if b == nil {
		return nil, nil
	}
	cert := &cluster.Certificate{Round: b.round, Commits: a.commits.carriedBy}
	switch {
	case a.lock != nil && a.lock.next.EpochID() == b.next:
		cert.Decision, next = a.lock.message.Decision, a.lock.next
	case a.proposal != nil && a.proposal.next.EpochID() == b.next:
		cert.Decision, next = a.proposal.message.Decision, a.proposal.next
	default:
		return nil, nil
	}
	return cert, next
}

// cast sends this member's vote, unless it has one in this round.
func (a *Agreement) cast(out *Outbox, p *poll, next *cluster.Cluster) {
	if a.voting && !p.cast(a.self, a.round) {
		v := (&Vote{Commit: p == &a.commits, Round: a.round, Next: next.EpochID()}).Sign(a.cluster, a.key)
		p.add(a.self, v)
		out.Sends, out.Changed = append(out.Sends, v), true
	}
}

// Timeout gives up on the round. The member goes on voting in it until a quorum has.
func (a *Agreement) Timeout(out *Outbox) {
	a.wish(out, a.round+1)
	a.followWishes(out)
}

// OnWish takes a peer's wish.
func (a *Agreement) OnWish(out *Outbox, from wire.MemberID, w *Wish) {
	if w.Round > a.wishes[from] {
		a.wishes[from] = w.Round
		a.followWishes(out)
	}
}

func (a *Agreement) wish(out *Outbox, round uint32) {
	if a.voting && round > a.Wished() {
		a.wishes[a.self], out.Changed = round, true
		a.showLock(out)
		out.Sends = append(out.Sends, &Wish{round})
	}
}

// followWishes: a member joins f+1 who wish for a round, and enters it with a
// quorum. So the faulty alone can neither start a round nor split the others.
func (a *Agreement) followWishes(out *Outbox) {
	a.wish(out, a.wishedBy(a.cluster.Faults+1, a.Wished()))
	if round := a.wishedBy(a.cluster.Quorum(), a.round); round > a.round {
		early := a.early
		a.round, a.proposal, a.early, out.Changed = round, nil, nil, true
		a.showLock(out)
		if early != nil {
			_ = a.OnProposal(out, early) // a bad one is asked for again, and then blamed
		}
		a.settle(out)
	}
}

// wishedBy is the highest round that count members wish for, or least if that is more.
func (a *Agreement) wishedBy(count int, least uint32) uint32 {
	higher := slices.DeleteFunc(slices.Clone(a.wishes), func(round uint32) bool { return round <= least })
	if len(higher) < count {
		return least
	}
	return nthHighest(higher, count)
}

func (a *Agreement) showLock(out *Outbox) {
	if a.lock != nil {
		out.Sends = append(out.Sends, a.lock.message)
	}
}

// Resend repeats this member's wish, its lock and its latest votes.
func (a *Agreement) Resend(out *Outbox) {
	a.showLock(out)
	out.Sends = append(out.Sends, &Wish{a.Wished()})
	for _, v := range [...]*Vote{a.prepares.latest[a.self], a.commits.latest[a.self]} {
		if v != nil {
			out.Sends = append(out.Sends, v)
		}
	}
}
