package ledger

import (
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// Entry is a committed transfer in an account's history.
type Entry struct {
	// Number counts this member's commits. Each member interleaves the accounts in
	// its own order, so a number means nothing to another.
	Number uint64
	Transfer
	// Balance is what the account had after it, at this member.
	Balance uint64
}

// history returns an account's newest entries that are older than its entry
// numbered before, or than none if that is zero.
func (b *book) history(address Address, before uint64, limit int) ([]Entry, error) {
	id, err := b.homes.locate(address)
	if err != nil {
		return nil, err
	}
	number := b.accounts.peek(id).last
	if before != 0 {
		var e entry
		if before <= b.pruned {
			return nil, b.historyPruned()
		} else if before <= b.committed {
			e = b.entries.get(before)
		}
		if e.From != address && e.To != address {
			return nil, fmt.Errorf("%w: entry %d is not in this account's history at this member; start again from the newest", ErrNotFound, before)
		}
		_, number = e.sideOf(address)
	}
	if number != 0 && number <= b.pruned {
		return nil, b.historyPruned()
	}
	var entries []Entry
	for number > b.pruned && len(entries) < limit {
		e := b.entries.get(number)
		balance, earlier := e.sideOf(address)
		entries, number = append(entries, Entry{Number: number, Transfer: e.Transfer, Balance: balance}), earlier
	}
	return entries, nil
}

func (b *book) historyPruned() error {
	return derived.Pruned("the account's earlier history is pruned: this member's oldest entry is number %d; ask a member that keeps everything", b.pruned+1)
}

func seqPruned(seq uint64) error {
	return derived.Pruned("the account's transfer %d has committed, and is pruned; its history names the oldest that this member keeps", seq)
}

func (e *entry) sideOf(address Address) (balance, earlier uint64) {
	if e.From == address {
		return e.fromBalance, e.fromBefore
	}
	return e.toBalance, e.toBefore
}

// standing is how far the transfer with some seq has come.
type standing uint8

const (
	seqFree standing = iota
	seqHeld
	seqCommitted
	// seqGone has committed, and the transfer is pruned.
	seqGone
)

// lookup finds the transfer that has taken one of an account's seqs.
func (b *book) lookup(id accountID, seq uint64) (Transfer, standing) {
	a := b.accounts.peek(id)
	if seq == 0 || seq > a.sent {
		if t, found := b.heldTransfer(id, a, seq); found {
			return t, seqHeld
		}
		return Transfer{}, seqFree
	}
	number := a.lastSent
	if landmark := (seq + landmarkSpacing - 1) / landmarkSpacing * landmarkSpacing; landmark < a.sent {
		number = 0
		b.journal.Load(seqKey(landmarkPrefix, id, landmark), func(d *wire.Decoder) { number = d.Uvarint() })
	}
	for range landmarkSpacing {
		if b.pruned > 0 && number <= b.pruned {
			return b.lastTransfer(id, seq)
		}
		e := b.entries.get(number)
		if e.Seq == seq {
			return e.Transfer, seqCommitted
		}
		number = e.sentBefore
	}
	b.journal.Fail(derived.ErrDamaged)
	return Transfer{}, seqFree
}

// lastTransfer finds the one pruned transfer of an account that may be left.
func (b *book) lastTransfer(id accountID, seq uint64) (Transfer, standing) {
	key := lastKey(Address{home: strings.ToLower(b.homes.names[id.home]), key: id.key})
	value, _ := b.journal.Get(key)
	t, err := readLast(key, value)
	if err != nil {
		b.journal.Fail(derived.ErrDamaged)
	}
	if t.Seq != seq {
		return Transfer{}, seqGone
	}
	return t, seqCommitted
}
