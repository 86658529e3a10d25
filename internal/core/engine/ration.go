package engine

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Some messages are a few bytes, and cost a read of the disk or a long answer.
// Each is charged some time, and a peer may run a second ahead of the clock.
// That is far more than a correct peer needs, and it asks again anyway.
const (
	lookupCharge    = 200 * time.Microsecond
	retentionCharge = time.Millisecond
	progressCharge  = 10 * time.Millisecond
	helloCharge     = 50 * time.Millisecond
	// byteCharge is for the beacon, whose requests name a record in every few bytes.
	byteCharge = 2 * time.Microsecond
	maxDebt    = time.Second
)

// A small answer is still many times its request, so those are counted too. A
// correct peer needs a burst after an absence, a few for each instance that it
// is late for, and otherwise hardly any.
const (
	answerBurst        = 4096
	answersPerInstance = 4
	// answerRate is how many more f peers get between them in a second.
	answerRate = 500
	// marksPerAnswer is how many marks are the size of one small answer.
	marksPerAnswer = 32
)

// allotment is one peer's part of the time up to until, which f peers share.
type allotment struct {
	part  time.Duration
	until instant
}

// earned is what one peer has earned since the start, if f earn so much in a second
// between them. It never falls: a change that raises f slows it only from then on.
func (e *Engine) earned(perSecond uint64) uint64 {
	if a := &e.allotment; e.now > a.until {
		a.part, a.until = a.part+(e.now-a.until)/time.Duration(max(e.cluster.Faults, 1)), e.now
	}
	return uint64(e.allotment.part.Milliseconds()) * perSecond / 1000
}

// affords charges a peer for a message, and reports whether to take it.
func (e *Engine) affords(from wire.MemberID, m *wire.Message) bool {
	charge := e.chargeFor(m)
	if charge == 0 {
		return true
	}
	p := &e.peers[from]
	debt := max(p.debt, e.now) + charge
	if debt-e.now > maxDebt {
		return false
	}
	p.debt = debt
	switch m.Kind {
	case wire.KindAskHello:
		return e.affordsAnswer(from, 1+uint64(len(e.peers)/marksPerAnswer))
	case wire.KindAskHeader, wire.KindRecoverNone, wire.KindRecoverEcho, wire.KindRecoverReady:
		return e.repliesFreely(from, m) || e.affordsAnswer(from, 1)
	}
	return true
}

// affordsAnswer counts small answers to a peer, and reports whether to send them.
func (e *Engine) affordsAnswer(to wire.MemberID, count uint64) bool {
	earned := e.earned(answerRate) + answersPerInstance*e.log.Total().Instances
	answered := max(e.peers[to].answered, earned) + count
	if answered-earned > answerBurst {
		return false
	}
	e.peers[to].answered = answered
	return true
}

func (e *Engine) chargeFor(m *wire.Message) time.Duration {
	switch m.Kind {
	case wire.KindAskHello:
		return helloCharge
	case wire.KindProgress, wire.KindHello:
		return progressCharge
	case wire.KindRetention:
		return retentionCharge
	case wire.KindBeacon:
		return lookupCharge + byteCharge*time.Duration(len(m.Body))
	case wire.KindAskHeader, wire.KindAskBody, wire.KindAskDigests, wire.KindAskRange, wire.KindAskCertificate, wire.KindAskLinks:
		return lookupCharge
	case wire.KindNotify, wire.KindRecoverNone, wire.KindRecoverEcho, wire.KindRecoverReady:
		if m.Number <= e.log.Delivered(m.Source) || e.find(m.Source, m.Number).delivered() != nil {
			return lookupCharge
		}
	}
	return 0
}
