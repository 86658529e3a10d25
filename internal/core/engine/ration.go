package engine

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Some messages are a few bytes, and cost a read of the disk or a long answer.
// Each is charged some time, and a peer may run a second ahead of the clock.
// That is far more than a correct peer needs, and it asks again anyway.
const (
	lookupCharge   = 200 * time.Microsecond
	progressCharge = 10 * time.Millisecond
	helloCharge    = 50 * time.Millisecond
	// byteCharge is for the beacon, whose requests name a record in every few bytes.
	byteCharge = 2 * time.Microsecond
	maxDebt    = time.Second
)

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
	return true
}

func (e *Engine) chargeFor(m *wire.Message) time.Duration {
	switch m.Kind {
	case wire.KindAskHello:
		return helloCharge
	case wire.KindProgress, wire.KindHello:
		return progressCharge
	case wire.KindBeacon:
		return lookupCharge + byteCharge*time.Duration(len(m.Body))
	case wire.KindAskHeader, wire.KindAskBody, wire.KindAskDigests, wire.KindAskRange:
		return lookupCharge
	case wire.KindNotify, wire.KindRecoverNone, wire.KindRecoverEcho, wire.KindRecoverReady:
		if m.Number <= e.log.Delivered(m.Source) || e.find(m.Source, m.Number).delivered() != nil {
			return lookupCharge
		}
	}
	return 0
}
