package sim

import (
	"context"
	"runtime/debug"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

const (
	// patience is how long a healed cluster may make no progress. It is several
	// times the engine's longest timer.
	patience = 10 * time.Minute
	// probes is how many messages may need recovery after the disorder. The pause
	// between them doubles.
	probes     = 8
	probePause = 500 * time.Millisecond
)

// Run runs a whole simulation. A broken property is in the result, with a trace
// that a second run has written. An error means that there is no result.
func Run(ctx context.Context, config Config) (*Result, error) {
	w, err := New(config)
	if err != nil {
		return nil, err
	}
	result, err := w.Finish(ctx)
	if err != nil || config.traced != (checker.ID{}) {
		return result, err
	}
	if at := slices.IndexFunc(result.Violations, func(v checker.Violation) bool { return v.Instance.Number > 0 }); at >= 0 {
		config.traced, config.Progress = result.Violations[at].Instance, nil
		return Run(ctx, config)
	}
	return result, nil
}

// Finish runs what is left of the disorder and the load, and the siege, and
// checks that the cluster converges and returns to the fast path. It stops at
// the first violation.
func (w *World) Finish(ctx context.Context) (result *Result, err error) {
	result = new(Result)
	defer func() {
		if cause := recover(); cause != nil {
			w.reportPanic(cause)
		}
		w.judge(result)
	}()
	if err := w.endure(ctx); err != nil {
		return nil, err
	}
	w.endDisorder()
	if err := w.besiege(ctx); err != nil {
		return nil, err
	}
	w.over = true
	w.mend()
	if err := w.converge(ctx); err != nil {
		return nil, err
	}
	w.count(result)
	w.probing = true
	if w.config.Adversary != nil || w.config.Network.Loss > 0 || result.Recovered > 0 {
		err = w.probe(ctx)
	}
	if err == nil {
		err = w.converge(ctx)
	}
	if err == nil && w.chain.EverRetained() {
		err = w.settleRetention(ctx)
	}
	if err == nil && !w.broken() && w.cluster.Epoch > 0 {
		w.compareWalks()
	}
	return result, err
}

func (w *World) reportPanic(cause any) {
	correct := w.Correct()
	if len(correct) == 0 {
		panic(cause)
	}
	w.checker.Report(checker.Failure, correct[0], checker.ID{}, "or another member panicked: %v\n%s", cause, debug.Stack())
}

// endure runs until the disorder may end, and all the load has been offered.
func (w *World) endure(ctx context.Context) error {
	load := w.config.Load
	lastOffer := time.Duration(max(load.Instances-1, 0)) * load.Interval
	if w.config.Disorder == 0 && w.config.Siege > 0 {
		return nil
	}
	if w.config.Disorder == 0 {
		if err := w.RunUntil(ctx, lastOffer+1); err != nil {
			return err
		}
		_, err := w.pursueGoal(ctx)
		return err
	}
	w.At(w.config.Disorder, w.endDisorder)
	return w.RunUntil(ctx, max(w.config.Disorder, lastOffer)+1)
}

func (w *World) endDisorder() {
	if w.calm {
		return
	}
	w.trace.note("the disorder ends")
	w.calm, w.hooks.delay, w.pace = true, nil, paceOf(w.config.Network.Bandwidth)
	w.over = w.config.Siege == 0
	w.mend()
}

func (w *World) mend() {
	w.Heal()
	for _, id := range w.everyone {
		w.Restart(id)
	}
}

func (w *World) converge(ctx context.Context) error {
	reached, err := w.pursueGoal(ctx)
	if err == nil && !reached && !w.broken() {
		w.checker.GiveUpOnChanges(w.waitsFor)
		w.checker.GiveUp()
	}
	return err
}

func (w *World) waitsFor(id wire.MemberID) string {
	if e := w.Engine(id); e != nil {
		return e.Status().Closing
	}
	return "it is down"
}

// pursueGoal runs until every correct member has all that any has, and all that
// correct sources were offered, or until the cluster stops getting closer.
func (w *World) pursueGoal(ctx context.Context) (reached bool, err error) {
	w.checker.SetGoal()
	// On a slow link, nothing may be complete until nearly everything is.
	wait := patience + 4*w.slowestPace().of(int(min(w.config.busiestBytes(), 1<<40)))
	for missing := w.checker.Missing(); missing > 0; {
		before, completed := missing, w.checker.Completed()
		err := w.runWhile(ctx, w.now+wait, func() bool {
			if w.checker.Completed() != completed {
				missing, completed = w.checker.Missing(), w.checker.Completed()
			}
			return missing == before
		})
		if err != nil || missing == before {
			return false, err
		}
	}
	return true, nil
}

// probe demands that a correct source's message get through without recovery,
// unless its committee is too short of correct members for that, or a
// member cannot yet tell a jump of its clock from an outage, or a change has left the
// walk to mix anew.
func (w *World) probe(ctx context.Context) error {
	correct := w.Correct()
	if len(correct) == 0 {
		return nil
	}
	var id checker.ID
	for attempt := range probes {
		source := correct[w.random.IntN(len(correct))]
		w.Offer(source, 1)
		if err := w.converge(ctx); err != nil || w.broken() {
			return err
		}
		var in *checker.Instance
		if id, in = w.lastMessage(source); in == nil || !in.Recovered || in.Shorthanded || w.staleFromAJump() || w.staleFromAChange() {
			return nil
		}
		if err := w.RunUntil(ctx, w.now+probePause<<attempt); err != nil {
			return err
		}
	}
	w.checker.Report(checker.FastPath, id.Source, id, "still needed recovery for %v, as did the %d probes before it", id, probes-1)
	return nil
}

// lastMessage finds a source's last complete instance that is not empty.
func (w *World) lastMessage(source wire.MemberID) (checker.ID, *checker.Instance) {
	for at, in := range slices.Backward(w.checker.Complete(source)) {
		if in.Messages > 0 {
			return checker.ID{Source: source, Number: uint64(at + 1)}, in
		}
	}
	return checker.ID{}, nil
}
