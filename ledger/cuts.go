package ledger

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// choreInterval is how often an idle ledger looks whether the node has pruned.
const choreInterval = 2 * time.Second

// saving is a cut that is being saved beside the steps.
type saving struct {
	done    chan error
	expired [][]byte
}

// passCut is the writer's, like all here but reclaim.
func (l *Ledger) passCut(ctx context.Context, cut witnesscast.Event) error {
	// Cuts are saved in order, so a slow one holds up the next.
	if err := l.awaitSaving(); err != nil {
		return err
	}
	l.mutex.Lock()
	atCut := l.book.pass(cut.Epoch, derived.Retains(cut.Cut))
	l.mutex.Unlock()
	if !atCut || !l.application.Wants(cut) {
		return nil
	}
	// Only a settled book is the same at all members.
	for !l.book.settled() {
		if err := errors.Join(l.step(parcel{}), ctx.Err()); err != nil {
			return err
		}
	}
	l.mutex.Lock()
	l.book.markCut(uint64(cut.Cursor), cut.Epoch)
	wait, err := l.save()
	l.mutex.Unlock()
	if err == nil {
		err = wait()
	}
	if err != nil {
		return err
	}
	// An epoch's entries get files of their own, which pruning removes whole.
	commit, err := l.store.ApplyInNewEra(cut.Epoch, nil)
	if err == nil {
		err = commit.Wait()
	}
	if err != nil {
		return err
	}
	return l.beginSaving(ctx, cut)
}

func (l *Ledger) beginSaving(ctx context.Context, cut witnesscast.Event) error {
	view, err := l.store.View()
	if err != nil {
		return err
	}
	l.mutex.Lock()
	still, job := l.book.still(view, derived.BulkInto(l.store)), &saving{done: make(chan error, 1)}
	l.mutex.Unlock()
	l.saving = job
	go func() {
		err := still.index(ctx)
		if err == nil {
			err = l.application.Save(ctx, cut, still.write)
		}
		job.expired = still.expired
		job.done <- errors.Join(err, view.Close())
	}()
	return nil
}

// saved is nil, and so never ready, while nothing is being saved.
func (l *Ledger) saved() <-chan error {
	if l.saving == nil {
		return nil
	}
	return l.saving.done
}

func (l *Ledger) awaitSaving() error {
	if l.saving == nil {
		return nil
	}
	return l.endSaving(<-l.saving.done)
}

func (l *Ledger) endSaving(err error) error {
	l.book.expired, l.saving, l.oldest = l.saving.expired, nil, 0
	return derived.AfterSave(err)
}

// reclaim gives the room of pruned entries back, beside the steps.
func (l *Ledger) reclaim(ctx context.Context) error {
	for {
		select {
		case epoch := <-l.cleared:
			if err := l.store.Reclaim(ctx, epoch); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// load replaces the book. Until that has succeeded, no question is answered.
func (l *Ledger) load(cut witnesscast.Event, state io.Reader) error {
	if err := l.awaitSaving(); err != nil {
		return err
	}
	l.mutex.Lock()
	l.cursor, l.place, l.book.chores = 0, derived.Place{}, chores{}
	l.book.accounts.cache, l.book.accounts.places, l.book.accounts.sweep = nil, nil, nil
	l.loading = true
	opening := &opening{rows: slices.Clone(l.book.opening.rows)}
	l.mutex.Unlock()
	if err := loadState(state, cut.Epoch, opening, derived.BulkInto(l.store)); err != nil {
		return err
	}
	book, err := l.openBook(l.store)
	if err != nil {
		return err
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	defer l.stepped.Broadcast()
	book.widen(homesOf(cut.Cut))
	l.book, l.cursor, l.loading = book, cut.Cursor, false
	return nil
}
