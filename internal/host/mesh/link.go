package mesh

import (
	"context"
	"crypto/tls"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// keepalivesPerSilence leaves room for a few late ones.
const keepalivesPerSilence = 6

// link is one connection to a peer.
type link struct {
	socket  *socket
	tls     *tls.Conn
	version wire.Version
	// run is the peer's, and succeeds is the link that it was judged against.
	run      run
	succeeds *link
	probes   probes
	// congestion belongs to the writer.
	congestion congestion
	// local says that the peer is on loopback, where only the processor is ever congested.
	local bool
	// began is when the handshake did, and adopted is when the peer took the link.
	began, adopted time.Time
	// end closes the socket. Its first cause is the context's.
	context context.Context
	end     context.CancelCauseFunc
}

// write sends a peer's queue until the link ends. It starts with a keepalive,
// which also tells the peer that we have adopted the link.
func (l *link) write(q *queue, recovered func()) error {
	// The end and the ticks come through wake too. A select sets and clears a timer
	// each time that it waits on one, which would be once for each packet.
	defer context.AfterFunc(l.context, func() { signal(q.wake) })()
	var ticked atomic.Bool
	tick := l.socket.silence / keepalivesPerSilence
	timer := time.AfterFunc(tick, func() {
		ticked.Store(true)
		signal(q.wake)
	})
	defer timer.Stop()
	var frames parcel
	err := l.keepAlive()
	for idle := true; err == nil && l.context.Err() == nil; {
		select {
		case <-q.wake:
		case bytes := <-l.probes.unsent:
			if _, err := l.tls.Write(bytes); err != nil {
				return err
			}
		}
		if ticked.Swap(false) {
			if timer.Reset(tick); idle {
				frames = parcel{} // give back what a burst has left
				err = l.keepAlive()
			}
			if idle = true; err != nil {
				return err
			}
		}
		l.awaitCompany(q)
		if frames = q.take(frames); len(frames.bytes) > 0 {
			idle, err = false, l.send(&frames, q)
			frames.reset()
			l.congestion.wrote(time.Now(), l.socket.written.Load())
		}
		if err == nil && q.recovered() {
			recovered()
		}
	}
	return err
}

// awaitCompany waits while the link is congested, until a packet's worth has gathered.
func (l *link) awaitCompany(q *queue) {
	look := func() acks { return acksOf(l.socket.Conn) }
	for !l.local && q.partOfPacket() && l.context.Err() == nil && l.congestion.holds(time.Now(), look) {
		time.Sleep(l.congestion.pause(time.Now()))
	}
}

func (l *link) keepAlive() error {
	_, err := l.tls.Write([]byte{keepalive})
	return err
}

func (l *link) send(frames *parcel, q *queue) error {
	if len(frames.tails) == 0 && len(frames.bytes) <= maxReadBytes {
		_, err := l.tls.Write(frames.bytes) // one record, so one system call
		q.sent(len(frames.bytes))
		return err
	}
	l.socket.cork()
	held, err := l.sendParts(frames, q)
	if uncorkErr := l.socket.uncork(); err == nil {
		err = uncorkErr
	}
	q.sent(held)
	return err
}

// sendParts frees the queue's room as it goes, except that of the last part,
// whose size it returns: the queue must not look empty before the socket is.
func (l *link) sendParts(frames *parcel, q *queue) (held int, err error) {
	write := func(part []byte) {
		if err == nil && len(part) > 0 {
			q.sent(held)
			held = len(part)
			_, err = l.tls.Write(part)
		}
	}
	from := 0
	for _, splice := range frames.tails {
		write(frames.bytes[from:splice.at])
		write(splice.tail)
		from = splice.at
	}
	write(frames.bytes[from:])
	return held, err
}
