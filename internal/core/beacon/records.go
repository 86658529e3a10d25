package beacon

import (
	"encoding/binary"
	"math"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The beacon's keys are 'B' and then one of these. The store's version covers them.
const (
	secretTable    = 's' // secret → what is known of it
	undatedTable   = 'u' // secret: those that wait for their date of birth
	heldTable      = 'h' // birth, secret: dated, and waiting for this member to be level
	queueTable     = 'q' // birth, secret: those not yet old enough to apply
	pointersTable  = 'p' // how far each stage has got in the queue
	ripeTable      = 'r' // secret: our own, which we are to reveal
	overdueTable   = 'o' // time, secret → attempts: when next to send our share
	unsettledTable = 'v' // secret: overdue, and neither opened nor known to be bad
	hiddenTable    = 'x' // epoch → how many of its secrets are unsettled
	claimsTable    = 'n' // secret, publisher → a claim that came before the header
	walkTable      = 'w' // the walk
	marksTable     = 'm' // time → how many steps of each source were still hidden then
	probationTable = 'j' // epoch → the steps since, while its new keys are no witnesses
	calendarTable  = 'c' // how the dates of births relate to the clock
	dealtTable     = 'd' // secret → its epoch and header, which outlast the log
	unspreadTable  = 'e' // member: evidence that no instance has carried yet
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

func epochKey(name byte, epoch wire.Epoch) []byte {
	return binary.BigEndian.AppendUint32(table(name), epoch)
}

func timed(name byte, at instant) []byte {
	return binary.BigEndian.AppendUint64(table(name), uint64(at))
}

func (id secretID) append(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(dst, id.source), id.number)
}

func (id secretID) key(name byte) []byte { return id.append(table(name)) }

func (id secretID) timedKey(name byte, at instant) []byte { return id.append(timed(name, at)) }

// idIn reads the secret that ends a key, or other bytes that end with one.
func idIn(key []byte) secretID {
	var id [idBytes]byte
	copy(id[:], key[max(0, len(key)-idBytes):])
	return secretID{binary.BigEndian.Uint16(id[:]), binary.BigEndian.Uint64(id[2:])}
}

func timeIn(timedKey []byte) instant { return instant(binary.BigEndian.Uint64(timedKey[2:])) }

// scan visits the keys of a table that come after the given one, until visit returns false.
func (b *Beacon) scan(name byte, after []byte, visit func(key, value []byte) bool) {
	from := table(name)
	if len(after) > 0 {
		from = append(after[:len(after):len(after)], 0)
	}
	b.Journal.Scan(from, kv.PrefixEnd(table(name)), visit)
}

// firstKeys returns up to limit keys of a table that come after the given one.
func (b *Beacon) firstKeys(name byte, after []byte, limit int) (keys [][]byte) {
	b.scan(name, after, func(key, _ []byte) bool {
		keys = append(keys, append([]byte(nil), key...))
		return len(keys) < limit
	})
	return keys
}

// clearTable deletes one of the small tables.
func (b *Beacon) clearTable(name byte) {
	for _, key := range b.firstKeys(name, nil, math.MaxInt) {
		b.Journal.Delete(key)
	}
}

// standing is what has happened to a secret at this member. The values are stored.
type standing uint8

const (
	isDelivered standing = 1 << iota
	// isDoubtful is a date of birth that may be far too late.
	isDoubtful
	// isOverdue is listed among the unsettled, until it is settled.
	isOverdue
	// isDue is old enough to apply. It has been, once it is also opened.
	isDue
	isOpened
	// isBad never steps: its commitment is bad, or a cut has voided it.
	isBad
	// isKept was opened under retention, and keeps its output for snapshots.
	isKept

	isSettled = isOpened | isBad
)

// secret is what a member knows of one. There is no order across sources, so notes
// about it may be delivered before the secret itself.
type secret struct {
	standing
	born instant
	// hiddenUntil is when it reached age δ. For a secret that never had that noted,
	// it is the time of its birth.
	hiddenUntil instant
	// output is kept from the opening until the step, and the rest until it is settled.
	output identity.Output
	// claimants have had their one try at settling it, and vouchers say that it is bad.
	claimants, vouchers bitset.Set
	// vouchedIn is the start of the base ID under which they said so. Over several
	// changes, more than f members may have been faulty.
	vouchedIn uint64
	share     []byte
}

func (s standing) is(any standing) bool { return s&any != 0 }

// secretVersion starts a record. One of version 1 starts with a flag instead.
const secretVersion = 2

func (s standing) hasOutput() bool { return s.is(isKept) || (s.is(isOpened) && !s.is(isDue|isBad)) }

// forgotten stands for a secret whose record has been pruned. Nothing can happen to it.
const forgotten = isBad | isDue

func (b *Beacon) load(id secretID) secret {
	encoded, _ := b.Journal.Get(id.key(secretTable))
	s := b.read(id, encoded)
	if !s.is(isDelivered) && 0 < id.number && id.number <= b.Log.Pruned(id.source) {
		return secret{standing: forgotten}
	}
	return s
}

// read takes a record, which is nil if there is none.
func (b *Beacon) read(id secretID, encoded []byte) secret {
	s := b.decode(encoded)
	if s.vouchedIn != b.baseTag() {
		s.vouchers, s.vouchedIn = nil, 0
	}
	if s.is(isDelivered) && !s.is(isSettled) && b.isVoid(b.Chain.EpochOf(id.source, id.number)) {
		s.standing |= isBad
	}
	return s
}

func (b *Beacon) decode(encoded []byte) (s secret) {
	if encoded == nil {
		return s
	}
	d := wire.NewDecoder(encoded)
	if first := d.Count(secretVersion); first == secretVersion {
		s = secret{standing: standing(d.Byte()), born: instant(d.Uvarint()), hiddenUntil: instant(d.Uvarint())}
		if !s.is(isSettled) {
			s.claimants, s.vouchers, s.vouchedIn = b.readSet(d), b.readSet(d), d.Uvarint()
		}
	} else {
		s = secret{standing: when(first == 1, isDelivered) | when(d.Bool(), isDue) | when(d.Bool(), isOpened), born: instant(d.Uvarint())}
		s.hiddenUntil = s.born
	}
	if !s.is(isSettled) {
		s.share = d.Rest()
	} else if s.hasOutput() {
		d.Fill(s.output[:])
	}
	if d.Finish() != nil {
		b.damaged("a secret")
	}
	return s
}

func (b *Beacon) baseTag() uint64 {
	id := b.Cluster.BaseID()
	return binary.BigEndian.Uint64(id[:])
}

func when(holds bool, flag standing) standing {
	if holds {
		return flag
	}
	return 0
}

func (b *Beacon) save(id secretID, s secret) {
	if b.capture != nil {
		b.capture.preserve(id)
	}
	encoded := binary.AppendUvarint(binary.AppendUvarint([]byte{secretVersion, byte(s.standing)}, uint64(s.born)), uint64(s.hiddenUntil))
	if !s.is(isSettled) {
		encoded = append(binary.AppendUvarint(appendSet(appendSet(encoded, s.claimants), s.vouchers), s.vouchedIn), s.share...)
	} else if s.hasOutput() {
		encoded = append(encoded, s.output[:]...)
	}
	b.Journal.Set(id.key(secretTable), encoded)
}

func appendSet(dst []byte, set bitset.Set) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(set)))
	for _, word := range set {
		dst = binary.AppendUvarint(dst, word)
	}
	return dst
}

func (b *Beacon) readSet(d *wire.Decoder) (set bitset.Set) {
	for range d.Count(bitset.Words(b.Cluster.Slots())) {
		set = append(set, d.Uvarint())
	}
	return set
}

// join adds a member to a set that may be nil, and reports whether it was absent.
func (b *Beacon) join(set *bitset.Set, member wire.MemberID) bool {
	*set = append(*set, make(bitset.Set, bitset.Words(b.Cluster.Slots())-len(*set))...)
	return set.Add(int(member))
}

// headerOf is the header of a delivered secret, and its digest.
func (b *Beacon) headerOf(id secretID) (*wire.Header, wire.Digest) {
	if d, found := b.prunedDealing(id); found {
		return d.header, d.header.Digest(d.epoch.ID)
	}
	entry, found, err := archive.Instance(b.Journal.Reader(), id.source, id.number)
	if b.Journal.Fail(err); !found || entry.Header.Commitment == nil {
		b.damaged("a secret's instance")
		return &wire.Header{Source: id.source, Number: id.number, Commitment: new(wire.Commitment)}, wire.Digest{}
	}
	return entry.Header, entry.Digest
}
