package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Epochs.
//
// A member votes only in the latest epoch that it knows, and only once its log has
// entered that. It is otherwise in one of these states:
//
//   - tracing: its cluster file is ahead of its store, and it fetches the epochs
//     in between (certificates.go);
//   - finishing: it fetches the cut of the epoch that its log is in (finish.go);
//   - leaving: it only serves (membership.go).
//
// A running member seals (seal.go), agrees on the end (agree.go, gather.go), and
// so comes to finish.

// ErrContradiction stops a member whose log holds what a certified cut does not.
var ErrContradiction = errors.New("this member's log contradicts the cut that a quorum has certified, so more members have failed or lost their disks than the cluster bears; keep its directory, and rejoin from an empty one")

// epochs is where a member stands among them.
type epochs struct {
	// chain is nil while tracing. Otherwise it ends at latest.
	chain  *cluster.Chain
	latest *cluster.Cluster
	// in is the epoch that the log is in, and starts is as in Membership.
	in      wire.Epoch
	starts  []uint64
	running bool
	// learned is when the member came to know latest. relinking says that a key has
	// changed in this step, whose sends still go over the old links.
	learned   instant
	relinking bool
	// rumoured is the latest that any peer has said it knows. It spares each step a
	// look at them all.
	rumoured wire.Epoch

	// due is the change that ends the latest epoch, or nil.
	due    *cluster.Change
	closer *closer
	// stated says that the member took part in closing the epoch that its log is in.
	stated bool
	links  closing.Links
	// held are the bodies that it keeps for the cuts that it has backed.
	held map[wire.Digest]*wire.Header

	tracing   *tracing
	pull      pull
	finishing *finishing
	handover  handover
	early     earlyFrames
	// servers share the requests for certificates and cuts.
	servers fairShare
	// volume is the size of the statements and proposals that peers may ask for.
	volume uint64

	// stamped counts the step's sends that have their epoch.
	stamped int
	wakeAt  instant
}

// wakeBy has the epochs looked at in the first Flush from then on.
func (e *Engine) wakeBy(at instant) { e.epochs.wakeAt = min(e.epochs.wakeAt, at) }

func (e *Engine) pursueEpochs() {
	ep := &e.epochs
	ep.wakeAt = never
	e.pursueCertificates()
	for again := true; again && e.journal.Err() == nil; {
		if ep.closer != nil {
			e.pursueClosing(ep.closer)
		}
		if again = ep.finishing != nil && e.pursueCut(ep.finishing) && !ep.relinking; again {
			e.enter()
		}
	}
	e.pursueHandover()
	e.pursueRetention()
	if ep.relinking {
		ep.relinking = false
		e.wakeBy(e.now)
	}
}

// stamp binds the step's sends so far to the epoch that the log is in.
func (e *Engine) stamp() {
	if ep := &e.epochs; ep.in > 0 {
		for i := ep.stamped; i < len(e.step.Sends); i++ {
			e.step.Sends[i].Message.Epoch = ep.in
		}
	}
	e.epochs.stamped = len(e.step.Sends)
}

// adopt takes the parameters of the epoch that the log is in.
func (e *Engine) adopt(c *cluster.Cluster) {
	ep := &e.epochs
	ep.running = ep.chain != nil && c == ep.latest && !e.leaving()
	e.cluster, e.corruptible, e.horizon = c, c.Corruptible(), Horizon(c.Window)
	e.rules = protocol.Rules{
		Self: e.self, Members: c.Size(), Slots: c.Slots(), Faults: c.Faults, Threshold: c.Witnesses.K,
		OneRound: c.Rounds == 1, Sealed: !ep.running || ep.due != nil,
	}
	e.source = source{pacer: NewPacer(c.Window, e.timing), signed: e.log.Delivered(e.self), resendUntil: archive.LastDropped(e.journal)}
	ep.links, ep.stated = closing.Links{}, false
}

// learn takes the certificate that ends the latest epoch. From here on the member
// says nothing in that epoch, and its peers are those of the next.
func (e *Engine) learn(cert *cluster.Certificate, next *cluster.Cluster) {
	ep, before := &e.epochs, e.epochs.latest
	ep.chain, ep.latest, ep.learned = ep.chain.With(cert, next), next, e.now
	archive.PutEnding(e.journal, ep.chain, cert.Ends)
	e.checker.Learn(ep.chain)
	e.tellLeavers(before, cert)
	e.sendToAll(e.standing())

	e.log.Grow(next.Slots())
	e.streams = append(e.streams, make([]stream, next.Slots()-len(e.streams))...)
	e.peers = append(e.peers, make([]peer, next.Slots()-len(e.peers))...)
	for _, id := range before.Roll() {
		if next.Members[id].Keyed == next.Epoch {
			e.forgetKey(id)
		}
	}
	if !cert.Change.Checkpoint {
		e.recheckVouchers()
	}
	e.endClosing()
	ep.running, e.rules.Sealed = false, true
	ep.pull, ep.handover = pull{}, handover{at: never}
	if ep.finishing == nil {
		e.beginFinishing()
	}
	e.publish()
	e.wakeBy(e.now)
}

// forgetKey lets nothing that a member's old key has said count for its new one.
func (e *Engine) forgetKey(id wire.MemberID) {
	e.epochs.early.drop(id)
	e.peers[id] = peer{earlyVotes: e.peers[id].earlyVotes}
	e.epochs.relinking = true
}

// enter moves the log into the next epoch, once it holds the whole cut.
func (e *Engine) enter() {
	ep, stated := &e.epochs, e.epochs.stated
	e.stamp()
	unsent := e.keepDropped()
	e.releaseHeld()
	e.noteResending()
	e.dropOpen()

	ep.in, ep.finishing = ep.in+1, nil
	ep.starts = append(slices.Clip(ep.starts), e.log.Total().Messages)
	archive.PutStart(e.journal, ep.in, e.log.Total().Messages)
	archive.PutSigned(e.journal, 0)
	if ep.in == ep.latest.Epoch {
		e.beacon.Advance(e.epoch.Add(e.now)) // its clock has stood still meanwhile
	}
	e.adopt(ep.chain.At(ep.in))
	e.forgetRetiredDelays(ep.in - 1)
	e.beacon.Switch(ep.chain.Until(ep.in), unsent)
	e.passCut()
	e.goOn(stated)
}

// goOn follows the log's entry into an epoch.
func (e *Engine) goOn(stated bool) {
	ep := &e.epochs
	e.publish()
	switch {
	case e.cluster != ep.latest:
		e.beginFinishing()
	case ep.running:
		e.resume(stated)
	}
}

// dropOpen forgets all that was under way, in memory and on disk.
func (e *Engine) dropOpen() {
	for source := range e.streams {
		st := &e.streams[source]
		for _, s := range st.open {
			if s != nil {
				e.dropSlot(s)
			}
		}
		*st = stream{delays: st.delays}
		p := &e.peers[source]
		p.lag, p.holds, p.regressed, p.ahead = 0, 0, false, false
	}
	e.active, e.revotes, e.owedResends = nil, nil, nil
	e.catchUp = catchUp{nextGossip: e.catchUp.nextGossip, nextPeer: int(e.self), quickest: e.catchUp.quickest, random: e.catchUp.random}
}

func (e *Engine) dropSlot(s *slot) {
	if s.instance != nil {
		for _, v := range s.instance.Values() {
			if v.HasBody {
				archive.DeleteBody(e.journal, v.Header, v.Digest)
			}
		}
	}
	e.forget(s)
}

// resume takes up voting in the epoch that the log has just entered. A member that
// was there at the end of the last one is level, and has signed nothing in this one.
func (e *Engine) resume(stated bool) {
	if e.restoring != nil {
		e.restoring, e.survey.greeted = &restoring{wait: e.restoring.wait}, false
	}
	if !e.survey.greeted {
		e.seekBacking()
	}
	if !stated || !e.survey.greeted || e.surveying() {
		e.Resurvey()
	}
	e.announceEntry()
	if e.epochs.due != nil {
		e.ensureCloser()
	}
	e.replayEarly()
}

func (e *Engine) contradicted(source wire.MemberID) {
	e.journal.Fail(fmt.Errorf("%w (epoch %d, source %s)", ErrContradiction, e.epochs.in, e.cluster.Members[source].Name))
}
