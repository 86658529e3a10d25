package node

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/mesh"
)

const (
	// maxUnflushed is how much input may wait for one flush.
	maxUnflushed = 8 << 20
	// maxRequests is how many of a peer's requests for stored data may wait.
	// More are dropped, and the peer asks again.
	maxRequests = 64
	// faultLogInterval keeps a faulty peer from filling the log.
	faultLogInterval = 10 * time.Second
)

// link is the node's state for one peer.
type link struct {
	faults      atomic.Uint64
	faultLogged atomic.Int64
	// requests is made on first use, by the flusher.
	requests chan engine.Request
}

func (n *Node) link(peer wire.MemberID) *link { return (*n.links.Load())[peer] }

// handler takes what the mesh brings.
type handler struct{ *Node }

var spareChecked = sync.Pool{New: func() any { return new([]engine.Checked) }}

func (n handler) Frames(from mesh.Peer, frames [][]byte) error {
	if done := n.gathering.park(from, frames); done != nil {
		n.poke()
		return <-done
	}
	return n.takeFrames(from, frames, maxUnflushed)
}

// takeFrames checks a peer's messages outside the lock, and feeds them to the
// machine once less than limit waits for a flush.
func (n *Node) takeFrames(from mesh.Peer, frames [][]byte, limit int) error {
	peer := from.Index
	spare := spareChecked.Get().(*[]engine.Checked)
	checked, size, err := n.checkFrames(wire.MemberID(peer), frames, (*spare)[:0])
	var rebuilds []engine.Rebuild
	if len(checked) > 0 {
		n.feedBelow(limit, size, func() {
			// Any one of them may be the certificate that retires the key.
			for i := 0; i < len(checked) && n.admits(&from); i++ {
				n.machine.Receive(checked[i])
			}
			if n.engine != nil {
				rebuilds = n.engine.Rebuilds()
			}
		})
	}
	for i := range rebuilds {
		rebuilt := rebuilds[i].Run() // outside the lock, like a check
		n.feedBelow(limit, rebuilds[i].BodyBytes(), func() { n.engine.Rebuilt(rebuilt) })
	}
	clear(checked)
	*spare = checked
	spareChecked.Put(spare)
	if err != nil {
		n.noteFault(engine.Fault{Peer: wire.MemberID(peer), Reason: err.Error()})
	}
	return err
}

// checkFrames stops at the first bad frame.
func (n *Node) checkFrames(peer wire.MemberID, frames [][]byte, checked []engine.Checked) (_ []engine.Checked, size int, _ error) {
	for _, frame := range frames {
		m, err := wire.Decode(frame)
		if err != nil {
			return checked, size, err
		}
		if m.Kind == wire.KindAskReceipt || m.Kind == wire.KindReceipt {
			if err := n.notarize(peer, m); err != nil {
				return checked, size, err
			}
			continue
		}
		c, err := n.check(peer, n.self, m)
		if err != nil {
			return checked, size, err
		}
		n.mend(c.Message())
		checked, size = append(checked, c), size+len(frame)
	}
	return checked, size, nil
}

func (n handler) Connected(to mesh.Peer) {
	<-n.started
	peer, version := wire.MemberID(to.Index), n.mesh.Version(to.Index)
	n.feed(func() {
		if !n.admits(&to) {
			return
		}
		if n.engine != nil {
			n.engine.SetPeerVersion(peer, version)
		}
		n.machine.Connected(peer)
	})
}

// admits keeps an old key's frames from passing for the new key's. The machine is locked.
func (n *Node) admits(peer *mesh.Peer) bool {
	return n.engine == nil || n.engine.Admits(wire.MemberID(peer.Index), peer.Key)
}

// arriving tells the engine of a body on its way. A frame starts with its kind.
func (n *Node) arriving(peer int, kind byte) {
	if e := n.engine; e != nil {
		n.feed(func() { e.Arriving(wire.MemberID(peer), wire.KindOf(kind)) })
	}
}

// feed runs events under the lock, once there is room, and wakes the flusher.
func (n *Node) feed(events func()) { n.feedBelow(maxUnflushed, 0, events) }

func (n *Node) feedBelow(limit, size int, events func()) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	for n.unflushed >= limit && n.context.Err() == nil {
		n.flushed.Wait()
	}
	if n.context.Err() != nil {
		return
	}
	n.unflushed += size
	n.machine.Advance(n.clock.now())
	events()
	n.poke()
}

func (n *Node) poke() {
	select {
	case n.poked <- struct{}{}:
	default:
	}
}

// Serve hands a request for stored data to the peer's own server, so that it
// waits only on its own link.
func (o *outlet) Serve(request engine.Request) {
	l := o.link(request.Peer)
	if l.requests == nil {
		requests := make(chan engine.Request, maxRequests)
		l.requests = requests
		o.workers.Go(func() { o.serve(int(request.Peer), requests) })
	}
	select {
	case l.requests <- request:
	default:
	}
}

func (n *Node) serve(peer int, requests <-chan engine.Request) {
	send := func(m wire.Message) {
		if n.options.Intercept == nil || n.options.Intercept(peer, m) {
			head, tail := m.Encode(nil)
			_ = n.mesh.SendWait(n.context, peer, head, tail) // a peer that misses an answer asks again
		}
	}
	for {
		select {
		case request := <-requests:
			n.fail(request.Answer(n.store, send))
		case <-n.context.Done():
			return
		}
	}
}

func (n *Node) noteFault(fault engine.Fault) {
	l, now := n.link(fault.Peer), time.Now().UnixNano()
	count := l.faults.Add(1)
	if last := l.faultLogged.Load(); time.Duration(now-last).Abs() >= faultLogInterval && l.faultLogged.CompareAndSwap(last, now) {
		n.logger.Warn("a peer misbehaved", "peer", n.NameOf(int(fault.Peer)), "reason", fault.Reason, "faults", count)
	}
}
