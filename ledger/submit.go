package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast"
)

// errUndecided marks a transfer that has neither been refused nor committed yet.
var errUndecided = errors.New("undecided")

// Submit broadcasts a transfer of an account whose home is this member, or
// whose heir it is, and returns once it has committed here. It takes only a transfer that can commit at
// once, so people without funds cannot fill the members' disks. It is safe to
// repeat. After any error but ErrConflict, the transfer may still commit some day.
//
// A member that is behind or cut off gives [witnesscast.ErrNotReady] in place of
// ErrOverdraft and ErrOutOfTurn.
func (l *Ledger) Submit(ctx context.Context, t Transfer) error {
	return l.SubmitAll(ctx, []Transfer{t})[0]
}

// SubmitAll is Submit for many transfers, and much faster. It returns an error or
// nil for each. An account may have several, in the order of their seqs, if it has
// the funds for them all. They wait for the account's transfers that are on their way.
func (l *Ledger) SubmitAll(ctx context.Context, transfers []Transfer) []error {
	outcomes := make([]error, 0, len(transfers))
	for part := range slices.Chunk(transfers, maxParcel) {
		s := submission{Ledger: l, tickets: l.issueTickets(ctx, part)}
		if err := s.run(ctx); err != nil {
			if notReady := l.node.Ready(); notReady != nil && ctx.Err() != nil {
				err = fmt.Errorf("%w: %w", err, notReady)
			}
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
func (l *Ledger) issueTickets(ctx context.Context, transfers []Transfer) []ticket {
	h := l.homesFor(ctx, func(h *homes) bool {
		return !slices.ContainsFunc(transfers, func(t Transfer) bool { return h.checkForm(l.self, &t) != nil })
	})
	tickets, messages := make([]ticket, len(transfers)), make([]message, len(transfers))
	for i := range transfers {
		if tickets[i] = (ticket{Transfer: transfers[i], outcome: h.checkForm(l.self, &transfers[i])}); tickets[i].outcome == nil {
			messages[i] = message{verdict: unverified, transfer: transfers[i]}
		}
	}
	verify(l.clusterID, messages)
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
	// notReady is why the book may lack transfers that others have committed.
	notReady error
}

func (s *submission) undecided(yield func(*ticket) bool) {
	for i := range s.tickets {
		if errors.Is(s.tickets[i].outcome, errUndecided) && !yield(&s.tickets[i]) {
			return
		}
	}
}

func (s *submission) run(ctx context.Context) error {
	for {
		s.notReady = s.node.Ready()
		var flight []*ticket
		var done bool
		err := s.await(ctx, func() bool {
			// A member that has caught up during the wait judges afresh.
			if done = s.decide(); done || (s.notReady != nil && s.node.Ready() == nil) {
				return true
			}
			flight = s.admit()
			done = len(flight) == 0 && s.decide()
			return done || len(flight) > 0
		})
		if err != nil || done {
			return err
		}
		if len(flight) == 0 {
			continue
		}
		if err := s.fly(ctx, flight); err != nil {
			return err
		}
	}
}

// fly broadcasts a flight, and returns once the book has taken it in. If ctx ends
// first, its accounts stay taken until then all the same.
func (l *Ledger) fly(ctx context.Context, flight []*ticket) error {
	l.admitted.add(flight)
	sent, refusal := l.broadcast(ctx, flight)
	landed := make(chan error, 1)
	go func() { landed <- l.land(flight, sent) }()
	select {
	case err := <-landed:
		return cmp.Or(l.workers.Stopped(), refusal, err)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Ledger) broadcast(ctx context.Context, flight []*ticket) (sent []*witnesscast.Pending, _ error) {
	ctx, release := l.workers.Bind(ctx)
	defer release()
	var data []byte
	for _, t := range flight {
		data = t.append(data[:0])
		pending, err := l.node.Submit(ctx, witnesscast.Message{Topic: Topic, Data: data})
		if err != nil {
			return sent, err
		}
		sent = append(sent, pending)
	}
	return sent, nil
}

func (l *Ledger) land(flight []*ticket, sent []*witnesscast.Pending) (err error) {
	defer l.admitted.remove(flight)
	ctx, release := l.workers.Bind(context.Background())
	defer release()
	for _, pending := range sent {
		_, failure := pending.Wait(ctx)
		err = cmp.Or(err, failure)
	}
	return cmp.Or(l.view(ctx, func() {
		for _, t := range flight {
			delete(l.traffic.flying, l.book.idOf(t.From))
		}
		l.traffic.cleared = l.traffic.cleared || (err == nil && len(sent) > 0)
		l.stepped.Broadcast()
	}), err)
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
		case state == seqGone:
			t.outcome = fmt.Errorf("it may or may not be this one, but %w", seqPruned(t.Seq))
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
