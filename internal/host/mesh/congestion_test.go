package mesh

import (
	"testing"
	"time"
)

func TestSmallWritesWaitOnlyWhileACKsAreLate(t *testing.T) {
	const trip = 100 * time.Millisecond
	var (
		c       congestion
		written uint64
	)
	for _, event := range []struct {
		name  string
		at    time.Duration
		acked uint64
		holds bool
	}{
		{"the first write", 0, 0, false},
		{"one round trip is under way", 90 * time.Millisecond, 0, false},
		{"a delayed ACK is no congestion", 400 * time.Millisecond, 0, false},
		{"the ACK is late", 500 * time.Millisecond, 0, true},
		{"only part has arrived", 600 * time.Millisecond, 50, true},
		{"the ACK has come", 2 * time.Second, 300, false},
		{"the next write waits for its own", 2010 * time.Millisecond, 300, true},
		{"that one came in time", 2100 * time.Millisecond, 400, false},
		{"the link is free again", 2110 * time.Millisecond, 400, false},
		{"an idle link is not congested", time.Minute, 600, false},
		{"nor is it after that", time.Minute + time.Millisecond, 600, false},
	} {
		now := time.Unix(0, 0).Add(event.at)
		holds := c.holds(now, func() acks { return acks{bytes: event.acked, outstanding: event.acked < written, bestTrip: trip} })
		if holds != event.holds {
			t.Fatalf("%s: holds = %v", event.name, holds)
		}
		if !holds {
			written += 100
			c.wrote(now, written)
		}
	}
}

func TestNothingWaitsWhereTheKernelSaysNothing(t *testing.T) {
	var c congestion
	c.wrote(time.Unix(0, 0), 100)
	if c.holds(time.Unix(60, 0), func() acks { return acksOf(nil) }) {
		t.Error("a write was held back")
	}
}
