package ledger

import (
	"encoding/binary"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// storeFormat names the layout below.
const storeFormat = "ledger 1"

// The first byte of each kind of key.
const (
	accountPrefix  = 'a' // account: account
	entryPrefix    = 'b' // entry number: a page of entries, which the store keeps as a body
	cutPrefix      = 'c' // a cut's cursor: cutMark
	indexedPrefix  = 'i' // the commits that the last transfers reflect
	heldPrefix     = 'h' // account, seq: Transfer
	landmarkPrefix = 'l' // account, seq: entry number
	noncePrefix    = 'n' // account, payment nonce: its epoch, unless that is 0
	lastPrefix     = 'p' // address: its last transfer before the latest cut
	queuePrefix    = 'q' // place: account
	streamPrefix   = 's' // home: stream
	totalsPrefix   = 't' // totals
)

// account is the state of one account.
type account struct {
	balance uint64
	sent    uint64 // its committed transfers
	held    uint64 // its held ones
	// The newest entry that names the account, and the newest in which it pays.
	last, lastSent uint64
	queued         bool
}

func (a account) append(dst []byte) []byte {
	return wire.AppendBool(derived.AppendNumbers(dst, a.balance, a.sent, a.held, a.last, a.lastSent), a.queued)
}

func (a *account) read(d *wire.Decoder) {
	derived.ReadNumbers(d, &a.balance, &a.sent, &a.held, &a.last, &a.lastSent)
	a.queued = d.Bool()
}

// stream is how far a home's messages are applied.
type stream struct {
	applied uint64      // the seq of the last message, of any topic
	chain   wire.Digest // a running hash of the transfers that count
}

func (s stream) append(dst []byte) []byte {
	return append(derived.AppendNumbers(dst, s.applied), s.chain[:]...)
}

func (s *stream) read(d *wire.Decoder) {
	s.applied = d.Uvarint()
	d.Fill(s.chain[:])
}

type totals struct {
	committed, held, discarded uint64
	// swept is how many commits the stored accounts are sure to reflect.
	swept uint64
	// The queue of accounts to look at again has the places from head up to tail.
	head, tail uint64
	// checksum is the XOR of each changed account's fingerprints, at genesis and now.
	checksum wire.Digest
	// pruned is how many of the oldest entries are gone.
	pruned uint64
	// epoch is that of the last message, and horizon the first whose nonces still count.
	epoch, horizon uint32
}

func (t totals) appendTotals(dst []byte) []byte {
	dst = append(derived.AppendNumbers(dst, t.committed, t.held, t.discarded, t.swept, t.head, t.tail), t.checksum[:]...)
	if t.pruned > 0 || t.epoch > 0 || t.horizon > 0 {
		dst = derived.AppendNumbers(dst, t.pruned, uint64(t.epoch), uint64(t.horizon))
	}
	return dst
}

func (t *totals) readTotals(d *wire.Decoder) {
	derived.ReadNumbers(d, &t.committed, &t.held, &t.discarded, &t.swept, &t.head, &t.tail)
	if d.Fill(t.checksum[:]); d.More() {
		t.pruned, t.epoch, t.horizon = d.Uvarint(), d.Uint32(), d.Uint32()
	}
}

func (id accountID) append(dst []byte) []byte {
	return append(binary.BigEndian.AppendUint16(dst, id.home), id.key[:]...)
}

func (id *accountID) read(d *wire.Decoder) {
	id.home = uint16(d.Byte())<<8 | uint16(d.Byte())
	d.Fill(id.key[:])
}

func accountKey(id accountID) []byte {
	return id.append(append(make([]byte, 0, 1+2+32), accountPrefix))
}

func seqKey(prefix byte, id accountID, seq uint64) []byte {
	return binary.BigEndian.AppendUint64(id.append([]byte{prefix}), seq)
}

func numberKey(prefix byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 1+8), prefix), number)
}
