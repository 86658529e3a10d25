package nodetest

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// ack is an acknowledged message.
type ack struct {
	source int
	seq    uint64
	data   string
}

// load keeps members broadcasting, and remembers what they acknowledge.
type load struct {
	net     *testnet
	cancel  context.CancelFunc
	senders sync.WaitGroup

	mutex    sync.Mutex
	receipts []ack
	runs     int
}

// start keeps one message of each member under way, until stop or that member's end.
func (l *load) start(members ...int) {
	ctx, cancel := context.WithCancel(l.net.ctx)
	l.cancel = cancel
	l.runs++
	for _, member := range members {
		sender, d, run := l.net.Node(member), l.net.disks[member], l.runs
		l.senders.Go(func() {
			for count := 0; ; count++ {
				r := ack{source: member, data: fmt.Sprintf("run %d, member %d, message %d", run, member, count)}
				pending, err := sender.Submit(ctx, "", []byte(r.data), "")
				if err == nil {
					r.seq, err = pending.Wait(ctx)
				}
				if err != nil || d.dark.Load() {
					return
				}
				l.mutex.Lock()
				l.receipts = append(l.receipts, r)
				l.mutex.Unlock()
				time.Sleep(2 * time.Millisecond) // spares the processor while a test waits on a timer
			}
		})
	}
}

func (l *load) stop() {
	l.cancel()
	l.senders.Wait()
}

func (l *load) acknowledged() int {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return len(l.receipts)
}

func (l *load) awaitMore(count int) {
	l.net.t.Helper()
	target := l.acknowledged() + count
	l.net.eventually("more messages are acknowledged", func() bool { return l.acknowledged() >= target })
}

// verify stops the load, and checks that every running member comes to hold each
// acknowledged message under its seq, and no message twice.
func (l *load) verify() {
	n := l.net
	n.t.Helper()
	l.stop()
	for _, r := range l.receipts {
		n.eventually(fmt.Sprintf("%+v is delivered", r), func() bool {
			d, err := n.Node(n.Running()[0]).Get(r.source, r.seq)
			if err == nil && string(d.Data) != r.data {
				n.t.Fatalf("%+v was acknowledged, and the log has %q", r, d.Data)
			}
			return err == nil
		})
	}
	seen := make(map[string]bool)
	for _, stream := range n.agree(len(l.receipts)) {
		for _, data := range stream {
			if seen[data] {
				n.t.Errorf("%q was delivered twice", data)
			}
			seen[data] = true
		}
	}
	n.wantNoBlame()
}
