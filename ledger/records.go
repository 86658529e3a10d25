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
	heldPrefix     = 'h' // account, seq: Transfer
	landmarkPrefix = 'l' // account, seq: entry number
	noncePrefix    = 'n' // account, payment nonce: nothing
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
}

func (t totals) appendTotals(dst []byte) []byte {
	return append(derived.AppendNumbers(dst, t.committed, t.held, t.discarded, t.swept, t.head, t.tail), t.checksum[:]...)
}

func (t *totals) readTotals(d *wire.Decoder) {
	derived.ReadNumbers(d, &t.committed, &t.held, &t.discarded, &t.swept, &t.head, &t.tail)
	d.Fill(t.checksum[:])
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
