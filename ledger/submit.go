package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/witnesscast/witnesscast"
)

// errUndecided marks a transfer that has neither been refused nor committed yet.
var errUndecided = errors.New("undecided")

// Submit broadcasts a transfer of an account whose home is this member, and
// returns once it has committed here. It takes only a transfer that can commit at
// once, so people without funds cannot fill the members' disks. It is safe to
// repeat. After any error but ErrConflict, the transfer may still commit some day.
func (l *Ledger) Submit(ctx context.Context, t Transfer) error {
	return l.SubmitAll(ctx, []Transfer{t})[0]
}

// SubmitAll is Submit for many transfers, and much faster. It returns an error or
// nil for each. An account may have several, in the order of their seqs, if it has
// the funds for them all.
func (l *Ledger) SubmitAll(ctx context.Context, transfers []Transfer) []error {
	outcomes := make([]error, 0, len(transfers))
	for part := range slices.Chunk(transfers, maxParcel) {
		s := submission{Ledger: l, tickets: l.issueTickets(part)}
		if err := s.run(ctx); err != nil {
			for t := range s.undecided {
				t.outcome = err
			}
		}
		for i := range s.tickets {
			outcomes = append(outcomes, s.tickets[i].outcome)
		}
	}
	return outcomes
}

// ticket is a transfer on its way through Submit.
type ticket struct {
	Transfer
	outcome error
	// committed is set, under the ledger's mutex, if the transfer commits on its
	// delivery. That saves a search.
	committed bool
}

// issueTickets refuses what every member would discard.
func (l *Ledger) issueTickets(transfers []Transfer) []ticket {
	tickets, messages := make([]ticket, len(transfers)), make([]message, len(transfers))
	for i := range transfers {
		if tickets[i] = (ticket{Transfer: transfers[i], outcome: l.book.homes.checkForm(l.self, &transfers[i])}); tickets[i].outcome == nil {
			messages[i] = message{verdict: unverified, transfer: transfers[i]}
		}
	}
	verify(l.book.clusterID, messages)
	for i := range messages {
		switch messages[i].verdict {
		case genuine:
			tickets[i].outcome = errUndecided
		case invalid:
			tickets[i].outcome = fmt.Errorf("%w: its owner did not sign it for this cluster; sign its statement with this cluster's ID", ErrInvalid)
		}
	}
	return tickets
}

type submission struct {
	*Ledger
	tickets []ticket
	unsent  []*ticket
}

func (s *submission) undecided(yield func(*ticket) bool) {
	for i := range s.tickets {
		if errors.Is(s.tickets[i].outcome, errUndecided) && !yield(&s.tickets[i]) {
			return
		}
	}
}

func (s *submission) run(ctx context.Context) error {
	if err := s.view(ctx, s.admit); err != nil {
		return err
	}
	s.admitted.add(s.unsent)
	defer s.admitted.remove(s.unsent)
	if err := s.broadcast(ctx); err != nil {
		return err
	}
	return s.await(ctx, s.decide)
}

// admit picks the transfers to broadcast.
func (s *submission) admit() {
	planned := make(map[accountID]account, len(s.tickets))
	for t := range s.undecided {
		id := s.book.idOf(t.From)
		now := s.book.accounts.peek(id)
		if _, held := s.book.heldTransfer(id, now, t.Seq); held || t.Seq <= now.sent {
			continue // decide tells a retry from a conflict.
		}
		a, found := planned[id]
		if !found {
			a = now
		}
		switch {
		case t.Seq != a.sent+1:
			t.outcome = fmt.Errorf("%w: its seq is %d, and the account's next is %d; send them in order", ErrOutOfTurn, t.Seq, a.sent+1)
		case t.Amount > a.balance:
			t.outcome = overdraft(a.balance, t.Amount)
		default:
			planned[id], s.unsent = account{balance: a.balance - t.Amount, sent: t.Seq}, append(s.unsent, t)
		}
	}
}

// broadcast returns once the node has delivered all that was admitted.
func (s *submission) broadcast(ctx context.Context) error {
	pending := make([]*witnesscast.Pending, len(s.unsent))
	var data []byte
	for i, t := range s.unsent {
		var err error
		data = t.append(data[:0])
		if pending[i], err = s.node.Submit(ctx, witnesscast.Message{Topic: Topic, Data: data}); err != nil {
			return err
		}
	}
	for _, p := range pending {
		if _, err := p.Wait(ctx); err != nil {
			return err
		}
	}
	return nil
}

// decide notes the outcomes so far, and reports whether that is all of them.
func (s *submission) decide() (done bool) {
	done = true
	for t := range s.undecided {
		winner, state := t.Transfer, seqCommitted
		if !t.committed {
			winner, state = s.book.lookup(s.book.idOf(t.From), t.Seq)
		}
		switch {
		case s.book.journal.Err() != nil:
			return false
		case state != seqFree && !winner.sameOrder(t.Transfer):
			t.outcome = conflict(t.Seq)
		case state == seqCommitted:
			t.outcome = nil
		default:
			done = false
		}
	}
	return done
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
