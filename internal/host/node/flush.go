package node

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// flushUntilStopped returns nil when the node is closed, or the store's error.
func (n *Node) flushUntilStopped() error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	out := &outlet{Node: n}
	var lingering lingering
	for {
		select {
		case <-n.poked:
		case <-timer.C:
		case <-n.context.Done():
			return nil
		}
		if busy := n.gather(); !busy {
			lingering.await(n.onlyReadies, n.poked)
		}
		step, sync, wait, err := n.takeStep(&out.awaiting)
		if err != nil {
			return err
		}
		timer.Reset(wait)
		if step == nil {
			out.wakeAwaiting()
			continue
		}
		if err := step.Release(sync, out); err != nil {
			return err
		}
		n.mesh.Flush()
		if step.Membership != nil {
			n.passFloor(step)
			n.enter(step.Membership)
		}
		out.wakeAwaiting()
		step.Recycle()
	}
}

// takeStep proposes what is waiting, and applies the machine's writes before
// the machine can be asked to read them. sync waits until they are durable.
func (n *Node) takeStep(awaiting *[]chan struct{}) (step *engine.Step, sync func() error, wait time.Duration, err error) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	// The machine must see no further event once a write has failed.
	defer func() { n.fail(err) }()

	now := n.clock.now()
	n.machine.Advance(now)
	n.announceChanges(now)
	retries := n.proposeWaiting()
	if step, err = n.machine.Flush(); err != nil {
		return nil, nil, 0, err
	}
	n.unflushed, *awaiting, n.awaitingStep = 0, n.awaitingStep, nil
	n.flushed.Broadcast()

	sync = func() error { return nil }
	if step != nil && len(step.Writes) > 0 {
		commit, err := n.commit(step, retries)
		if err != nil {
			return nil, nil, 0, err
		}
		sync = commit.Wait
	}
	return step, sync, n.machine.Wake().Sub(now), nil
}

// proposeWaiting starts instances for queued batches, and returns the writes
// that record their retry keys.
func (n *Node) proposeWaiting() (retries []kv.Write) {
	retries = n.refuseIfBlocked()
	for {
		b := n.queue.next(n.machine.CanPropose)
		if b == nil {
			return retries
		}
		number, digest := n.machine.Propose(&b.messages)
		retries = append(retries, n.queue.proposed(b, number, digest)...)
	}
}

// outlet lets a durable step out.
type outlet struct {
	*Node
	head []byte
	// awaiting are closed once the step is out.
	awaiting []chan struct{}
}

func (o *outlet) wakeAwaiting() {
	for _, done := range o.awaiting {
		close(done)
	}
}

func (o *outlet) Send(send engine.Send) {
	var tail []byte
	o.head, tail = send.Message.Encode(o.head[:0])
	if send.To == nil {
		for peer := range wire.MemberID(len(*o.links.Load())) {
			o.sendTo(peer, &send.Message, tail)
		}
	}
	for _, peer := range send.To {
		o.sendTo(peer, &send.Message, tail)
	}
}

func (o *outlet) sendTo(peer wire.MemberID, m *wire.Message, tail []byte) {
	if peer != o.self && (o.options.Intercept == nil || o.options.Intercept(int(peer), *m)) {
		o.mesh.Queue(int(peer), o.head, tail) // a full queue drops, and the mesh calls Connected once it drains
	}
}

func (o *outlet) Switch(m *engine.Membership) {
	o.learn(m)
	o.tail.advance(m.Floor.Messages) // past a snapshot
	o.mesh.Relink(m.Links, m.Latest.Faults, m.MaxFrame, queueBytes(m))
}

func (o *outlet) Deliver(d engine.Delivery) {
	// Readers can see a message before its sender is told of it.
	o.tail.advance(d.Cursor)
	if d.Source == o.self {
		o.queue.delivered(d)
	}
	if o.options.OnDeliver != nil {
		o.options.OnDeliver(d)
	}
}

func (o *outlet) Fault(fault engine.Fault) { o.noteFault(fault) }
