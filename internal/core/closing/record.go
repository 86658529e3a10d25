package closing

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const recordVersion = 1

// Record is what must survive a crash: the round, and all that Resend would say.
func (a *Agreement) Record() []byte {
	var out Outbox
	a.Resend(&out)
	record := appendRound([]byte{recordVersion}, a.round)
	for _, m := range out.Sends {
		record = wire.AppendBytes(record, Encode(m))
	}
	return record
}

// Restore takes a Record into a new Agreement.
func (a *Agreement) Restore(record []byte) error {
	d := wire.NewDecoder(record)
	if d.Byte() != recordVersion {
		d.Fail()
	}
	for a.round = d.Uint32(); d.More(); {
		m, _ := Decode(d.Bytes(len(record)))
		switch m := m.(type) {
		case *Wish:
			a.wishes[a.self] = m.Round
		case *Vote:
			a.OnVote(new(Outbox), a.self, m)
		case *Lock:
			if a.OnLock(new(Outbox), m) != nil {
				d.Fail()
			}
		default:
			d.Fail()
		}
	}
	if err := d.Finish(); err != nil {
		return fmt.Errorf("record of the agreement: %w", err)
	}
	return nil
}
