package derived

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast"
)

const (
	// startPatience is about what a member needs to find its peers after a start.
	startPatience = 2 * time.Second
	pollInterval  = 25 * time.Millisecond
)

// Patiently asks again for a moment, until the answer is that of a ready member,
// and returns the last answer. It leaves most of the caller's time to the caller.
func Patiently[T any](ctx context.Context, ask func(context.Context) (T, error), ready func(T) bool) (T, error) {
	patience := startPatience
	if deadline, set := ctx.Deadline(); set {
		patience = min(patience, time.Until(deadline)/4)
	}
	for end := time.Now().Add(patience); ; {
		answer, err := ask(ctx)
		if err != nil || ready(answer) || time.Now().After(end) || Pause(ctx) != nil {
			return answer, err
		}
	}
}

// Pause is the wait between two questions to a member.
func Pause(ctx context.Context) error {
	select {
	case <-time.After(pollInterval):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// WhyNotReady is empty for a node that is ready. Ask before the reading that it speaks for.
func WhyNotReady(node *witnesscast.Node) string { return node.Status().Reason }

// BlameSnapshot explains a timeout of a reader whose place the log no longer has.
func BlameSnapshot(node *witnesscast.Node, reached witnesscast.Cursor, err error) error {
	if !errors.Is(err, context.DeadlineExceeded) || reached >= node.Oldest() {
		return err
	}
	return fmt.Errorf("%w: %w: it waits for a snapshot, whose progress wcast status shows", err, witnesscast.ErrNotReady)
}
