package engine

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// links gives a world's messages travel times.
type links struct {
	*world
	latency time.Duration
	// hold, unless nil, is how much longer a message takes.
	hold func(envelope) time.Duration
	// thin, unless nil, has a downlink of 2 Mbit/s, which its peers share evenly.
	thin *member
	// each, unless nil, runs at every step.
	each func()

	flying []flight
	queued [][]flight // for thin, by sender
}

type flight struct {
	envelope
	due  time.Time
	left int // bytes
}

const thinBytesPerSecond = 250_000

// until lets time pass in steps of one latency, and returns how long done took.
// It fails the test past limit.
func (l *links) until(limit time.Duration, done func() bool) time.Duration {
	l.t.Helper()
	start := l.now
	for !done() {
		if l.step(); l.now.Sub(start) > limit {
			l.t.Fatalf("not done after %v", limit)
		}
	}
	return l.now.Sub(start)
}

func (l *links) wait(d time.Duration) {
	for end := l.now.Add(d); l.now.Before(end); {
		l.step()
	}
}

func (l *links) step() {
	if l.queued == nil {
		l.queued = make([][]flight, len(l.members))
	}
	for _, e := range l.bag {
		f := flight{envelope: e, due: l.now, left: e.message.Size()}
		if l.hold != nil {
			f.due = f.due.Add(l.hold(e))
		}
		l.flying = append(l.flying, f)
	}
	l.bag = nil
	l.tick(l.latency)
	flying := l.flying
	l.flying = nil
	for _, f := range flying {
		switch {
		case f.due.After(l.now):
			l.flying = append(l.flying, f)
		case f.to.engine == nil:
		case f.to == l.thin:
			l.queued[f.from.id] = append(l.queued[f.from.id], f)
		default:
			f.to.receive(f.from.id, f.message)
		}
	}
	l.passThin()
	if l.each != nil {
		l.each()
	}
}

func (l *links) passThin() {
	const packet = 1250
	for room, busy := int(l.latency.Seconds()*thinBytesPerSecond), true; room > 0 && busy; {
		busy = false
		for from, queue := range l.queued {
			if len(queue) == 0 {
				continue
			}
			f, passed := &queue[0], min(queue[0].left, packet)
			busy, room, f.left = true, room-passed, f.left-passed
			if f.left > 0 {
				l.thin.engine.Arriving(wire.MemberID(from), f.message.Kind)
			} else {
				l.queued[from] = queue[1:]
				l.thin.receive(wire.MemberID(from), f.message)
			}
		}
	}
}

// has reports whether a member's log holds so many messages.
func (m *member) has(messages int) func() bool {
	return func() bool { return m.engine.log.Total().Messages >= uint64(messages) }
}

// forge has a member, faulty and gone, sign a message as its instance number.
func (m *member) forge(number uint64, text string) wire.Message {
	m.faulty, m.engine = true, nil
	var batch wire.Batch
	batch.Add("", []byte(text))
	body := batch.Body(nil)
	header, digest := Sign(m.world.cluster, m.world.keys[m.id], wire.Header{Source: m.id, Number: number}, body)
	notify := wire.WithPayload(wire.KindNotify, &wire.Payload{Header: header, Body: body})
	notify.Digest = digest
	return notify
}

func voteOn(notify wire.Message, kind wire.Kind) wire.Message {
	return wire.Message{Kind: kind, Source: notify.Source, Number: notify.Number, Digest: notify.Digest}
}

func claimOf(source wire.MemberID, delivered uint64) wire.Message {
	return wire.Message{Kind: wire.KindProgress, Payload: &wire.Payload{Marks: []wire.Mark{{Source: source, Delivered: delivered}}}}
}
