package ledger

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// Receipt is the outcome of a transfer that a wallet signed.
type Receipt struct {
	Transfer
	// Committed is false if another transfer took the seq, so this one paid nothing.
	Committed bool
	// Resumed says that an earlier call signed the transfer.
	Resumed bool
	// Other says that the call only settled it on the way to its own payment.
	Other bool
}

// Without these methods, gob would take the embedded Transfer's MarshalBinary for
// the whole, and drop the other fields.

// GobEncode keeps every field.
func (r Receipt) GobEncode() ([]byte, error) {
	return wire.AppendBool(wire.AppendBool(wire.AppendBool(r.append(nil), r.Committed), r.Resumed), r.Other), nil
}

// GobDecode reads what GobEncode wrote.
func (r *Receipt) GobDecode(data []byte) error {
	d := wire.NewDecoder(data)
	r.Transfer, r.Committed, r.Resumed, r.Other = readTransfer(d), d.Bool(), d.Bool(), d.Bool()
	return finish(d)
}

// GobEncode keeps every field.
func (e Entry) GobEncode() ([]byte, error) {
	return derived.AppendNumbers(e.append(nil), e.Number, e.Balance), nil
}

// GobDecode reads what GobEncode wrote.
func (e *Entry) GobDecode(data []byte) error {
	d := wire.NewDecoder(data)
	e.Transfer, e.Number, e.Balance = readTransfer(d), d.Uvarint(), d.Uvarint()
	return finish(d)
}

func finish(d *wire.Decoder) error {
	if err := d.Finish(); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return nil
}
