package ledger

import (
	"cmp"
	"fmt"
	"sync"
)

// traffic is what Submit has on its way. The ledger's mutex guards it.
//
// An account's second transfer is judged as if its first had committed. Should an
// earlier broadcast take the first one's seq, the second could wait for funds for
// ever, and the account with it. So an account has one flight at a time.
type traffic struct {
	flying map[accountID]bool
	// cleared says that a flight has landed since the start. It came after all that
	// the node had on its way by then, of which the ledger knows nothing.
	cleared bool
}

// plan is an account as it will be once the flight's transfers have committed.
type plan struct {
	balance, sent uint64
	// closed says that its other transfers wait for a later flight.
	closed bool
}

type nonceUse struct {
	id    accountID
	nonce uint64
}

// admit picks the transfers for the next flight, and refuses those that cannot commit.
func (s *submission) admit() (flight []*ticket) {
	plans, nonces := map[accountID]plan{}, map[nonceUse]bool{}
	for t := range s.undecided {
		id := s.book.idOf(t.From)
		now := s.book.accounts.peek(id)
		p, planned := plans[id]
		if !planned {
			p = plan{balance: now.balance, sent: now.sent, closed: s.traffic.flying[id]}
		}
		if _, held := s.book.heldTransfer(id, now, t.Seq); held || p.closed {
			continue
		}
		if p.closed = nonces[nonceUse{id, t.Nonce}]; p.closed {
			plans[id] = p
		} else if refusal := s.judge(id, p, &t.Transfer); refusal != nil {
			t.outcome = refusal
		} else {
			// A held transfer of the account may be released behind this one.
			plans[id] = plan{balance: p.balance - t.Amount, sent: t.Seq, closed: !s.traffic.cleared || now.held > 0}
			if flight = append(flight, t); s.book.once(&t.Transfer) {
				nonces[nonceUse{id, t.Nonce}] = true
			}
			s.traffic.flying[id] = true
		}
	}
	return flight
}

// judge gives no reason that a member which is behind could have wrong.
func (s *submission) judge(id accountID, p plan, t *Transfer) error {
	switch err := t.checkKeys(); {
	case err != nil:
		return err
	case s.book.repeats(id, t):
		return fmt.Errorf("%w: another transfer of the account has this one's nonce, so it is the same payment; find it in the history", ErrConflict)
	case t.Seq != p.sent+1:
		return cmp.Or(s.notReady, fmt.Errorf("%w: its seq is %d, and the account's next is %d; send them in order", ErrOutOfTurn, t.Seq, p.sent+1))
	case t.Amount > p.balance:
		return cmp.Or(s.notReady, overdraft(p.balance, t.Amount))
	}
	return nil
}

// admitted saves a home from checking a signature a second time, on delivery.
type admitted struct {
	mutex   sync.Mutex
	tickets map[[64]byte]*ticket // by signature
}

func (a *admitted) add(tickets []*ticket) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.tickets == nil {
		a.tickets = map[[64]byte]*ticket{}
	}
	for _, t := range tickets {
		a.tickets[t.Signature] = t
	}
}

func (a *admitted) remove(tickets []*ticket) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	for _, t := range tickets {
		delete(a.tickets, t.Signature)
	}
}

func (a *admitted) find(transfer *Transfer) *ticket {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if t := a.tickets[transfer.Signature]; t != nil && t.Transfer == *transfer {
		return t
	}
	return nil
}
