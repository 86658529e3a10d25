package ledger

import (
	"crypto/sha256"
	"crypto/subtle"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// landmarkSpacing is how many of an account's transfers pass between two that are
// indexed by seq. It bounds the links that a search follows.
const landmarkSpacing = 64

// book is the ledger's rules and state, with no goroutine, clock or disk of its
// own. Its journal remembers a failed read, and flush then refuses the step.
type book struct {
	clusterID [32]byte
	strict    bool   // see strictVersion
	homes     *homes // of the latest epoch that has added any
	founders  int
	opening   *opening
	journal   derived.Records
	accounts  accountTable
	entries   entryLog
	streams   []stream
	unsaved   map[wire.MemberID]bool // streams that have moved
	totals
	chores
}

func newBook(clusterID [32]byte, members []string, genesis []byte, store kv.Reader, tuning tuning) (*book, error) {
	b := &book{clusterID: clusterID, homes: newHomes(members), founders: len(members), journal: derived.Records{Journal: kv.NewJournal(store)},
		streams: make([]stream, len(members)), unsaved: map[wire.MemberID]bool{}}
	var err error
	if b.opening, err = readOpening(genesis, b.homes); err != nil {
		return nil, err
	}
	b.accounts = accountTable{store: store, journal: b.journal, opening: b.opening, tuning: tuning}
	b.entries = entryLog{journal: b.journal}
	b.journal.Load([]byte{totalsPrefix}, b.readTotals)
	for home := range b.streams {
		b.journal.Load(numberKey(streamPrefix, uint64(home)), b.streams[home].read)
	}
	b.accounts.load()
	b.entries.scan(b.swept+1, b.committed, b.redo)
	return b, b.journal.Err()
}

// redo does again what a commit did to its accounts, unless they were saved since.
func (b *book) redo(number uint64, e *entry) {
	fromID, toID := b.idOf(e.From), b.idOf(e.To)
	if from := b.accounts.get(fromID); from.last < number {
		from.balance, from.sent, from.last, from.lastSent = e.fromBalance, e.Seq, number, number
		b.accounts.set(fromID, from)
	}
	if to := b.accounts.get(toID); to.last < number {
		to.balance, to.last = e.toBalance, number
		b.accounts.set(toID, to)
	}
}

// apply takes a home's next message. It ignores one that it has had.
func (b *book) apply(m *message) {
	s := &b.streams[m.home]
	if m.seq <= s.applied {
		return
	}
	s.applied, b.unsaved[m.home], b.epoch = m.seq, true, m.epoch
	switch {
	case m.verdict == unrelated:
	case m.verdict == genuine && b.accept(&m.transfer):
		var buffer [32 + maxTransferBytes]byte
		s.chain = sha256.Sum256(m.transfer.appendFields(append(buffer[:0], s.chain[:]...)))
	default:
		b.discarded++
	}
}

// accept commits or holds a transfer, unless its seq is taken or claim refuses it.
// That depends on the home's stream alone: a taken seq is committed at some members
// and held at others, but free at none. Nothing else may turn a transfer away, such
// as a cap on those that wait, or members would differ for good.
func (b *book) accept(t *Transfer) bool {
	id := b.idOf(t.From)
	from := b.accounts.get(id)
	if _, held := b.heldTransfer(id, from, t.Seq); held || t.Seq <= from.sent || !b.claim(id, t) {
		b.accounts.unused(id)
		return false
	}
	if from.canCommit(t) {
		b.commit(t)
		return true
	}
	b.journal.Set(seqKey(heldPrefix, id, t.Seq), t.append(nil))
	from.held++
	b.held++
	b.update(id, from)
	return true
}

// canCommit has two of the paper's conditions: all earlier transfers are
// committed, and the funds are there. accept has the third, that none conflicts.
func (a account) canCommit(t *Transfer) bool { return t.Seq == a.sent+1 && t.Amount <= a.balance }

func (b *book) commit(t *Transfer) {
	b.committed++
	fromID, toID, e := b.idOf(t.From), b.idOf(t.To), entry{Transfer: *t}

	from := b.accounts.get(fromID)
	e.fromBefore, e.sentBefore = from.last, from.lastSent
	from.balance -= t.Amount
	from.sent, from.last, from.lastSent = t.Seq, b.committed, b.committed
	b.wake(fromID, from)

	// This cannot overflow: the balances add up to the supply, which fits.
	to := b.accounts.get(toID)
	e.toBefore = to.last
	to.balance += t.Amount
	to.last = b.committed
	b.wake(toID, to)

	e.fromBalance, e.toBalance = from.balance, to.balance
	if fromID == toID {
		e.fromBalance, e.toBefore = to.balance, e.fromBefore
	}
	b.entries.add(b.committed, &e)
	if t.Seq%landmarkSpacing == 0 {
		b.journal.Set(seqKey(landmarkPrefix, fromID, t.Seq), derived.AppendNumbers(nil, b.committed))
	}
}

// wake saves an account that has changed, and queues it if it holds transfers.
func (b *book) wake(id accountID, a account) {
	if a.held > 0 && !a.queued {
		a.queued = true
		b.journal.Set(numberKey(queuePrefix, b.tail), id.append(nil))
		b.tail++
	}
	b.update(id, a)
}

// update changes an account, and the checksum with it.
func (b *book) update(id accountID, a account) {
	b.fingerprint(id, b.accounts.set(id, a))
	b.fingerprint(id, a)
}

// fingerprint puts a version of an account into the checksum, or takes it out.
func (t *totals) fingerprint(id accountID, a account) {
	var buffer [64]byte
	hash := sha256.Sum256(derived.AppendNumbers(id.append(buffer[:0]), a.balance, a.sent, a.held))
	subtle.XORBytes(t.checksum[:], t.checksum[:], hash[:])
}

// release gives some of the queued accounts one turn each. One payment can set off
// any number of held transfers. The queue is on disk and goes round, so they
// neither fill the memory nor keep other accounts waiting.
func (b *book) release(turns int) {
	for ; turns > 0 && !b.settled(); turns-- {
		var id accountID
		place := numberKey(queuePrefix, b.head)
		if !b.journal.MustLoad(place, id.read) {
			return
		}
		b.journal.Delete(place)
		b.head++
		b.takeTurn(id)
	}
}

func (b *book) takeTurn(id accountID) {
	a := b.accounts.get(id)
	a.queued = false
	t, found := b.heldTransfer(id, a, a.sent+1)
	if !found || !a.canCommit(&t) {
		b.update(id, a)
		return
	}
	b.journal.Delete(seqKey(heldPrefix, id, t.Seq))
	a.held--
	b.held--
	b.update(id, a)
	b.commit(&t)
}

// settled says that every transfer that can commit has.
func (b *book) settled() bool { return b.head == b.tail }

func (b *book) heldTransfer(id accountID, a account, seq uint64) (t Transfer, found bool) {
	if a.held > 0 {
		found = b.journal.Load(seqKey(heldPrefix, id, seq), func(d *wire.Decoder) { t = readTransfer(d) })
	}
	return t, found
}

// flush ends a step. Its writes must be made all at once, before the next step.
func (b *book) flush() ([]kv.Write, error) {
	b.entries.flush()
	b.swept = b.accounts.flush(b.committed, b.swept)
	for home := range b.unsaved {
		b.journal.Set(numberKey(streamPrefix, uint64(home)), b.streams[home].append(nil))
	}
	clear(b.unsaved)
	b.journal.Set([]byte{totalsPrefix}, b.appendTotals(nil))
	return b.journal.Take(nil)
}

// digest covers the transfers that count by their hashes, and what this member
// made of them by a checksum. It leaves out all that depends on their order.
func (b *book) digest() [32]byte {
	input := append(append([]byte("witnesscast ledger state\x00"), b.clusterID[:]...), b.checksum[:]...)
	for home, s := range b.streams {
		if home < b.founders {
			input = append(input, s.chain[:]...)
		} else if s.chain != (wire.Digest{}) { // so that a change alone leaves the digest as it is
			input = append(derived.AppendNumbers(input, uint64(home)), s.chain[:]...)
		}
	}
	return sha256.Sum256(derived.AppendNumbers(input, b.committed, b.held))
}

// idOf is for an address whose home is known to be a member.
func (b *book) idOf(address Address) accountID {
	return accountID{b.homes.numbers[address.home], address.key}
}
