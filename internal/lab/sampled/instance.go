package sampled

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// instance is one broadcast at one member.
type instance struct {
	instanceID
	opened time.Duration

	// The first validly signed value that gossip brought. header is nil until then.
	header      *wire.Header
	digest      wire.Digest
	count, size int

	// voted has two bits for each member that is heard: its ECHO and its READY.
	voted   bitset.Set
	tallies []tally
	// ready is the value that this member has sent READY for, or nil.
	ready *wire.Digest

	decided         bool
	decision        wire.Digest
	unsaved, stored bool
}

// tally is the votes for one value, each weighted by its sender's draws.
type tally struct {
	digest               wire.Digest
	echo, ready, deliver int
}

func newInstance(id instanceID, heard int, now time.Duration) *instance {
	return &instance{instanceID: id, opened: now, voted: bitset.New(2 * heard)}
}

func (in *instance) tallyOf(digest wire.Digest) *tally {
	for i := range in.tallies {
		if in.tallies[i].digest == digest {
			return &in.tallies[i]
		}
	}
	in.tallies = append(in.tallies, tally{digest: digest})
	return &in.tallies[len(in.tallies)-1]
}

func (in *instance) delivered() bool {
	return in.decided && in.header != nil && in.decision == in.digest
}

func (in *instance) record() (record []byte) {
	if in.header != nil {
		record = in.header.Append(record)
	}
	if in.ready != nil {
		record = append(record, in.ready[:]...)
	}
	return record
}

func (in *instance) vote(kind wire.Kind, digest wire.Digest) wire.Message {
	return wire.Message{Kind: kind, Source: in.source, Number: in.number, Digest: digest}
}

// gossip: a member forwards the first signed value that it sees, and echoes it
// to those who drew it.
func (m *machine) gossip(in *instance, from wire.MemberID, value *wire.Payload, digest wire.Digest, count int) {
	if in.header != nil {
		return
	}
	in.header, in.digest, in.count, in.size = value.Header, digest, count, len(value.Body)
	archive.PutBody(m.journal, value.Header, digest, value.Body)
	lacking := slices.DeleteFunc(slices.Clone(m.links.gossip), func(peer wire.MemberID) bool { return peer == from || peer == in.source })
	m.send(in, lacking, wire.WithPayload(wire.KindBody, value))
	m.send(in, m.links.echoTo, in.vote(wire.KindFallbackEcho, digest))
	m.countEcho(in, m.cfg.Self, digest)
	m.accept(in)
}

func (m *machine) countEcho(in *instance, from wire.MemberID, digest wire.Digest) {
	if at, drawn := m.links.find(from); drawn && in.voted.Add(2*at) {
		in.tallyOf(digest).echo += int(m.links.heard[at].echo)
		m.accept(in)
	}
}

// accept: a member sends READY for its own value once enough echoes match it.
func (m *machine) accept(in *instance) {
	if in.header != nil && in.tallyOf(in.digest).echo >= m.params.Echo {
		m.sendReady(in, in.digest)
	}
}

// countReady: enough READYs from one sample are passed on, and enough from the
// other deliver.
func (m *machine) countReady(in *instance, from wire.MemberID, digest wire.Digest) {
	at, drawn := m.links.find(from)
	if !drawn || !in.voted.Add(2*at+1) {
		return
	}
	t := in.tallyOf(digest)
	t.ready += int(m.links.heard[at].ready)
	t.deliver += int(m.links.heard[at].deliver)
	if t.deliver >= m.params.Deliver && !in.decided {
		in.decided, in.decision = true, digest
	}
	if t.ready >= m.params.Ready {
		m.sendReady(in, digest)
	}
}

func (m *machine) sendReady(in *instance, digest wire.Digest) {
	if in.ready == nil {
		in.ready = new(digest)
		m.send(in, m.links.readyTo, in.vote(wire.KindFallbackReady, digest))
		m.countReady(in, m.cfg.Self, digest)
	}
}
