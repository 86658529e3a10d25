package node

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Application is a follower of the log whose state goes into snapshots. The node never
// prunes past the newest state that it holds of one. Make one call at a time.
type Application struct {
	node *Node
	name string
}

// Application registers one, durably: pruning waits for it after a restart too.
func (n *Node) Application(name string) (*Application, error) {
	var refusal error
	if err := n.feedDurably(func(e *engine.Engine) { refusal = e.Register(name) }); err != nil {
		return nil, err
	}
	if refusal != nil {
		return nil, refusal
	}
	return &Application{n, name}, nil
}

// ForgetApplication drops a registration and its states.
func (n *Node) ForgetApplication(name string) error {
	return n.feedDurably(func(e *engine.Engine) { e.Forget(name) })
}

// feedDurably returns once what came of event is on the disk.
func (n *Node) feedDurably(event func(*engine.Engine)) error {
	if n.engine == nil {
		return errFixed
	}
	done := make(chan struct{})
	n.feed(func() {
		event(n.engine)
		n.awaitingStep = append(n.awaitingStep, done)
	})
	select {
	case <-done:
		return nil
	case <-n.Done():
		return n.stopped()
	}
}

// Wants reports whether the state at the start of an epoch is to be saved.
func (a *Application) Wants(epoch wire.Epoch) bool {
	a.node.mutex.Lock()
	defer a.node.mutex.Unlock()
	return a.node.engine.Wants(a.name, epoch)
}

// Save stores the state at the start of an epoch, if that is wanted, and has it vouched
// for. write must give the same bytes at every member. Broadcast goes on meanwhile.
func (a *Application) Save(ctx context.Context, epoch wire.Epoch, write func(io.Writer) error) error {
	if !a.Wants(epoch) {
		return nil
	}
	n := a.node
	w := snapshot.NewWriter(a.name, epoch, func(chunk kv.Write) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		// Waiting for each chunk leaves the disk to the votes in between.
		commit, err := n.store.Apply([]kv.Write{chunk})
		if err == nil {
			err = commit.Wait()
		}
		return n.readFailed(err)
	})
	var part *snapshot.Part
	err := write(w)
	if err == nil {
		part, err = w.Finish()
	}
	if err == nil {
		return n.feedDurably(func(e *engine.Engine) { e.Hold(part) })
	}
	if errors.Is(err, snapshot.ErrTooLarge) {
		n.logger.Error("an application's state cannot be saved, so the log is not pruned", "application", a.name, "error", err)
	}
	// No pruning would come to its chunks. This fails only if the node has stopped.
	_ = n.feedDurably(func(e *engine.Engine) { e.Discard(a.name, epoch) })
	return err
}

// Load hands read the newest state that the log goes on from, and that state's cut. If
// the node holds none, it waits for one that f+1 members vouch for. The reader fails
// with ErrPruned if the node jumps to a later snapshot meanwhile.
func (a *Application) Load(ctx context.Context, read func(cut Event, state io.Reader) error) error {
	n := a.node
	part, m, err := a.await(ctx)
	if err != nil {
		return err
	}
	cut := Event{Delivery: Delivery{Cursor: n.cursorAt(m.Starts[part.Epoch]), Epoch: part.Epoch}, Cut: m.Chain.At(part.Epoch)}
	return read(cut, &stateReader{context: ctx, node: n, part: part})
}

func (a *Application) await(ctx context.Context) (*snapshot.Part, *engine.Membership, error) {
	n := a.node
	defer n.feed(func() { n.engine.Unwant(a.name) })
	for {
		var part *snapshot.Part
		n.feed(func() {
			if held := n.engine.State(a.name); held != nil {
				part = &snapshot.Part{Label: held.Label, Index: held.Index}
			} else {
				n.engine.Want(a.name)
			}
		})
		if m := n.Membership(); part != nil && m.Floor.Epoch <= part.Epoch && int(part.Epoch) < len(m.Starts) {
			return part, m, nil
		}
		if n.pause(ctx, readyPoll) {
			continue
		}
		if ctx.Err() == nil {
			return nil, nil, n.stopped()
		}
		return nil, nil, fmt.Errorf("%w: no snapshot of %s has come; more than f members must run that application: %w", ErrNotReady, a.name, ctx.Err())
	}
}

// stateReader reads a part from the store, one checked chunk at a time.
type stateReader struct {
	context context.Context
	node    *Node
	part    *snapshot.Part
	chunks  int
	rest    []byte
}

func (r *stateReader) Read(p []byte) (int, error) {
	if len(r.rest) == 0 {
		if r.chunks == r.part.Chunks() {
			return 0, io.EOF
		}
		if err := r.context.Err(); err != nil {
			return 0, err
		}
		chunk, err := r.part.Chunk(r.node.store, r.chunks+1)
		if errors.Is(err, snapshot.ErrGone) {
			return 0, r.node.pruned()
		} else if err != nil {
			return 0, r.node.readFailed(err)
		}
		r.rest, r.chunks = chunk, r.chunks+1
	}
	count := copy(p, r.rest)
	r.rest = r.rest[count:]
	return count, nil
}
