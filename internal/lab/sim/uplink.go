package sim

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// switchMembers is how many members share a switch of the tree.
const switchMembers = 16

// uplink is a member's way out. As in the real mesh, each peer has a bounded
// queue, the queues take turns, and all that has gathered for a peer while the
// link was busy leaves in one write.
type uplink struct {
	queues []peerQueue
	// turns is a ring of the peers that have frames waiting.
	turns          []wire.MemberID
	first, waiting int
	freeAt         time.Duration
}

type peerQueue struct {
	frames      []*frame
	lastArrival time.Duration
	// bytes counts the frames, and sent what has left of a large first one.
	bytes, sent int32
	overflowed  bool
}

func newUplink(members int) uplink {
	return uplink{queues: make([]peerQueue, members), turns: make([]wire.MemberID, members)}
}

// next is when the link can send what is waiting, or never.
func (u *uplink) next() time.Duration {
	if u.waiting == 0 {
		return never
	}
	return u.freeAt
}

func (u *uplink) awaitTurn(peer wire.MemberID) {
	u.turns[(u.first+u.waiting)%len(u.turns)] = peer
	u.waiting++
}

// enqueue puts a frame in line for a peer. A full queue drops it.
func (m *member) enqueue(to wire.MemberID, f *frame) {
	u := &m.uplink
	q := &u.queues[to]
	if len(q.frames) == 0 {
		u.freeAt = max(u.freeAt, m.now)
		u.awaitTurn(to)
	} else if int(q.bytes)+int(f.size) > m.world.config.Network.QueueBytes {
		q.overflowed = true
		return
	}
	q.frames = append(q.frames, f)
	q.bytes += f.size
	m.traffic.count(f)
}

// transmit sends the packets that start before until.
func (m *member) transmit(until time.Duration) {
	for u := &m.uplink; u.next() < until; {
		to := u.turns[u.first]
		u.first, u.waiting = (u.first+1)%len(u.turns), u.waiting-1
		q := &u.queues[to]
		count, bytes := 1, q.frames[0].size
		for ; count < len(q.frames) && bytes+q.frames[count].size <= recordBytes; count++ {
			bytes += q.frames[count].size
		}
		if slowest := max(m.pace(), m.world.members[to].pace()); q.sent == 0 && (bytes <= recordBytes || slowest == 0) {
			m.sendPacket(to, q.frames[:count], onLink(int(bytes)))
		} else if !m.sendPart(to, q, slowest) {
			u.awaitTurn(to)
			continue
		}
		q.bytes -= bytes
		if count < len(q.frames) {
			q.frames = q.frames[count:]
			u.awaitTurn(to)
			continue
		}
		q.frames = q.frames[:0]
		if q.overflowed {
			q.overflowed = false
			m.world.announceLink(m.id, to, u.freeAt)
		}
	}
}

func (m *member) sendPacket(to wire.MemberID, frames []*frame, bytes int) {
	w, u := m.world, &m.uplink
	network := &w.config.Network
	start, latency := u.freeAt, network.Latency
	if network.Tree && m.id/switchMembers != to/switchMembers {
		start, latency = w.crossRoot(m.id, to, start, bytes), 2*latency
	}
	u.freeAt = start + m.pace().of(bytes)
	m.traffic.LinkBytes += uint64(bytes)
	if w.separated(m.id, to) || (network.Loss > 0 && !w.calm && w.random.Float64() < network.Loss) {
		return
	}
	// A faster receiver still has to wait for the last byte.
	at := start + latency + max(m.pace()-w.members[to].pace(), 0).of(bytes)
	if network.Jitter > 0 {
		at += time.Duration(w.random.Int64N(int64(network.Jitter)))
		if q := &u.queues[to]; !network.Reorder {
			at = max(at, q.lastArrival)
			q.lastArrival = at
		}
	}
	for _, f := range frames {
		if len(w.hooks.delay) == 0 {
			w.post(to, at, f)
		} else {
			w.post(to, at+w.extraDelay(to, f), f)
		}
	}
}

// trunk is when the link between a switch and the root is free, each way.
type trunk struct{ up, down time.Duration }

// crossRoot books both trunks for a packet, and returns when it may start. Its
// sender waits that long, as TCP would make it. Senders book out of order within
// one latency, so a trunk's backlog is counted from the earliest member's clock.
func (w *World) crossRoot(from, to wire.MemberID, start time.Duration, bytes int) time.Duration {
	for _, free := range [...]*time.Duration{&w.trunks[from/switchMembers].up, &w.trunks[to/switchMembers].down} {
		start = max(start, *free)
		*free = max(*free, w.earliest) + paceOf(w.config.Network.Trunk).of(bytes)
	}
	return start
}
