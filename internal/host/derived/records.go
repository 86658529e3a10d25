package derived

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// ErrDamaged says that a record is missing or malformed.
var ErrDamaged = errors.New("a record in the ledger's or the auditor's directory is damaged" + rebuild)

// Pruned is [witnesscast.ErrPruned] in an application's own words.
func Pruned(format string, arguments ...any) error { return pruned(fmt.Sprintf(format, arguments...)) }

type pruned string

func (p pruned) Error() string { return string(p) }
func (pruned) Unwrap() error   { return witnesscast.ErrPruned }

// Records reads and writes encoded records. Damage poisons its journal.
type Records struct{ *kv.Journal }

// Load reads the record at key, if there is one.
func (r Records) Load(key []byte, read func(*wire.Decoder)) (found bool) {
	value, found := r.Get(key)
	return found && r.Decode(value, read)
}

// MustLoad is Load for a record that has to be there.
func (r Records) MustLoad(key []byte, read func(*wire.Decoder)) bool {
	found := r.Load(key, read)
	if !found {
		r.Fail(ErrDamaged)
	}
	return found
}

// Decode reads a whole record.
func (r Records) Decode(value []byte, read func(*wire.Decoder)) bool {
	d := wire.NewDecoder(value)
	if read(d); d.Finish() != nil {
		r.Fail(ErrDamaged)
		return false
	}
	return true
}

// AppendNumbers adds unsigned integers to dst, each in its shortest form.
func AppendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, number := range numbers {
		dst = binary.AppendUvarint(dst, number)
	}
	return dst
}

// ReadNumbers reads what AppendNumbers wrote.
func ReadNumbers(d *wire.Decoder, numbers ...*uint64) {
	for _, number := range numbers {
		*number = d.Uvarint()
	}
}
