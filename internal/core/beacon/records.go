package beacon

import (
	"encoding/binary"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The beacon's keys are 'B' and then one of these. The store's version covers them.
const (
	secretTable   = 's' // secret → what is known of it
	queueTable    = 'q' // birth, secret: those not yet old enough to apply
	pointersTable = 'p' // how far each stage has got in the queue
	undatedTable  = 'u' // secret: those that wait for their place in the queue
	overdueTable  = 'o' // time, secret → attempts: when next to send our share
	ripeTable     = 'r' // secret: our own, whose proofs are due
	walkTable     = 'w' // the walk, and when it moved
	unspreadTable = 'e' // member: evidence that no instance has carried yet
)

// secretID is the instance that carries a secret.
type secretID struct {
	source wire.MemberID
	number uint64
}

const (
	idBytes       = 2 + 8
	timedKeyBytes = 2 + 8 + idBytes
)

func table(name byte) []byte { return append(make([]byte, 0, timedKeyBytes), 'B', name) }

func (id secretID) append(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(dst, id.source), id.number)
}

func (id secretID) key(name byte) []byte { return id.append(table(name)) }

func (id secretID) timedKey(name byte, at instant) []byte {
	return id.append(binary.BigEndian.AppendUint64(table(name), uint64(at)))
}

// idIn reads the secret that ends a key, or other bytes that end with one.
func idIn(key []byte) secretID {
	var id [idBytes]byte
	copy(id[:], key[max(0, len(key)-idBytes):])
	return secretID{binary.BigEndian.Uint16(id[:]), binary.BigEndian.Uint64(id[2:])}
}

func timeIn(timedKey []byte) instant { return instant(binary.BigEndian.Uint64(timedKey[2:])) }

// firstKeys returns up to limit keys of a table that come after the given one.
func (b *Beacon) firstKeys(name byte, after []byte, limit int) (keys [][]byte) {
	from := table(name)
	if len(after) > 0 {
		from = append(after[:len(after):len(after)], 0)
	}
	b.Journal.Scan(from, kv.PrefixEnd(table(name)), func(key, _ []byte) bool {
		keys = append(keys, append([]byte(nil), key...))
		return len(keys) < limit
	})
	return keys
}

// secret is what a member knows of one. There is no order across sources, so its
// proof may be delivered before the secret itself.
type secret struct {
	// due says that it is old enough to apply. It has been, once also proven.
	delivered, due, proven bool
	born                   instant
	// output is kept from the proof until the step, and share until the proof.
	output identity.Output
	share  []byte
}

func (b *Beacon) load(id secretID) (s secret) {
	encoded, found := b.Journal.Get(id.key(secretTable))
	if !found {
		return s
	}
	d := wire.NewDecoder(encoded)
	s = secret{delivered: d.Bool(), due: d.Bool(), proven: d.Bool(), born: instant(d.Uvarint())}
	if !s.proven {
		s.share = d.Rest()
	} else if !s.due {
		d.Fill(s.output[:])
	}
	if d.Finish() != nil {
		b.damaged("a secret")
	}
	return s
}

func (b *Beacon) save(id secretID, s secret) {
	encoded := binary.AppendUvarint(wire.AppendBool(wire.AppendBool(wire.AppendBool(nil, s.delivered), s.due), s.proven), uint64(s.born))
	if !s.proven {
		encoded = append(encoded, s.share...)
	} else if !s.due {
		encoded = append(encoded, s.output[:]...)
	}
	b.Journal.Set(id.key(secretTable), encoded)
}
