package node

import (
	"testing"
	"time"
)

func TestAPeerGetsItsShareOfTimeAndNoMore(t *testing.T) {
	var share timeShare
	began := time.Now()
	if wait := share.wait(began); wait > 0 {
		t.Fatalf("the first claim waits for %s", wait)
	}
	now, worked := began, time.Duration(0)
	for range 10_000 {
		now = now.Add(max(0, share.wait(now)))
		share.spend(now, 10*time.Millisecond)
		now, worked = now.Add(10*time.Millisecond), worked+10*time.Millisecond
	}
	if due := now.Sub(began) / claimShare; worked < due || worked > due+2*claimBurst {
		t.Errorf("a peer that never stops asking got %s of %s", worked, now.Sub(began))
	}
}
