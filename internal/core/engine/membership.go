package engine

import (
	"encoding/binary"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Membership is what a driver must know of the epochs. It never changes.
type Membership struct {
	// Latest is the newest epoch that is known, and Current the one that the log is
	// in. Chain and Current are nil while a newcomer traces the epochs before its own.
	Chain           *cluster.Chain
	Latest, Current *cluster.Cluster
	// Starts[k] is how many messages come before epoch k, from the floor's on.
	Starts []uint64
	Floor  archive.Floor
	// Links says, by member number, whom to be linked to. A zero key is nobody.
	Links    []cluster.Member
	MaxFrame int
	// Leaving says that this member's key is not in the latest epoch, and Left that
	// nobody needs it any more.
	Leaving, Left bool
}

// Membership is the present one. Outlet.Switch tells of each later one.
func (e *Engine) Membership() *Membership { return e.membership }

// Admits reports whether what came over a link to key may be passed in as peer's.
// The driver asks under the same lock, since a link outlives its key for a moment.
func (e *Engine) Admits(peer wire.MemberID, key identity.PublicKey) bool {
	links := e.membership.Links
	return int(peer) < len(links) && links[peer].Key == key
}

func (e *Engine) publish() {
	ep := &e.epochs
	m := &Membership{
		Chain: ep.chain, Latest: ep.latest, Starts: ep.starts, Floor: e.log.Floor(), Links: ep.latest.Members, MaxFrame: maxFrame(ep.latest),
		Leaving: e.leaving(), Left: e.leaving() && ep.handover.over,
	}
	if ep.chain != nil {
		m.Current = e.cluster
	}
	if ep.latest.Size() < ep.latest.Slots() {
		m.Links = e.linksPastHoles()
	}
	e.membership, e.step.Membership = m, m
}

// maxFrame has room for any body, and for any statement.
func maxFrame(c *cluster.Cluster) int {
	return max(wire.MaxFrame(c.MessageCeiling()), closing.MaxStatementBytes(c.Slots(), Horizon(c.Window)))
}

func (e *Engine) linksPastHoles() []cluster.Member {
	ep := &e.epochs
	links := slices.Clone(ep.latest.Members)
	for id := range links {
		switch link := &links[id]; {
		case link.Left == 0:
		case link.Left < ep.latest.Epoch || ep.handover.over:
			link.Key = identity.PublicKey{}
		case ep.chain != nil:
			link.Address = ep.chain.Around(link.Left - 1).Members[id].Address
		}
	}
	return links
}

func (e *Engine) linked(peer wire.MemberID) bool {
	return peer != e.self && e.membership.Links[peer].Key != identity.PublicKey{}
}

// handover is the time for which the latest epoch's leavers are still needed.
type handover struct {
	// at is when it ends, once the successors have what they need.
	at   instant
	over bool
}

func (e *Engine) leaving() bool { return !e.epochs.latest.Holds(e.self, e.key.Public()) }

func (e *Engine) loadHandover() {
	ep := &e.epochs
	encoded, _ := e.journal.Get(archive.DismissedNote.Key())
	self := ep.latest.Members[e.self]
	ep.handover.over = wire.NewDecoder(encoded).Epoch() == ep.latest.Epoch || (e.leaving() && max(self.Left, self.Keyed) < ep.latest.Epoch)
}

// tellLeavers sends the certificate unasked, since a leaver may soon have no link.
func (e *Engine) tellLeavers(before *cluster.Cluster, cert *cluster.Certificate) {
	var message wire.Message
	for _, id := range before.Roll() {
		if id == e.self || e.epochs.latest.Holds(id, before.Members[id].Key) || e.peers[id].knows > before.Epoch {
			continue
		}
		if message.Payload == nil {
			message = certificateMessage(cert)
		}
		e.send(id, message)
	}
}

func (e *Engine) pursueHandover() {
	ep := &e.epochs
	h, leaving := &ep.handover, e.leaving()
	if h.over || (!leaving && !slices.ContainsFunc(ep.latest.Members, func(m cluster.Member) bool { return m.Left == ep.latest.Epoch })) {
		return
	}
	if h.at == never && e.handedOver() {
		// A leaver gets a moment to fetch the cut, and so to answer its own callers.
		h.at = e.now + 2*e.timing.MinTimeout
	}
	// Silence ends nothing, since a leaver may alone hold the certificate. If its peers'
	// last word is lost, the driver stops it once f+1 of them refuse its key.
	if e.now < h.at && (h.at == never || !leaving || ep.in < ep.latest.Epoch) {
		e.wakeBy(h.at)
		return
	}
	e.journal.Set(archive.DismissedNote.Key(), binary.AppendUvarint(nil, uint64(ep.latest.Epoch)))
	e.sendToAll(e.standing())
	h.over = true
	e.publish()
}

// handedOver reports whether a quorum of the latest epoch has the cut. A replaced
// key cannot serve that, and need only know that a correct member has the certificate.
func (e *Engine) handedOver() bool {
	ep, entered, know := &e.epochs, 0, 0
	for _, id := range ep.latest.Roll() {
		p := &e.peers[id]
		if p.entered >= ep.latest.Epoch || (id == e.self && ep.running) {
			entered++
		}
		if p.knows >= ep.latest.Epoch {
			know++
		}
	}
	if e.leaving() && ep.latest.Active(e.self) && ep.chain != nil {
		return know > ep.chain.Around(ep.latest.Epoch-1).Faults
	}
	return entered >= ep.latest.Quorum()
}
