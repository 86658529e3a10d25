package engine

import (
	"testing"
	"time"
)

func TestSecretsOfAnIdleClusterSetNoPace(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "wbb"), 1)
	own := &w.members[0].engine.source
	own.pacer.Stalled()
	w.run(3 * w.cluster.SecretInterval)
	if own.signed == 0 || own.pacer.quickest != never || own.pacer.allowance != initialAllowance {
		t.Errorf("after %d empty instances the pacer is %+v", own.signed, own.pacer)
	}
	w.members[0].broadcast("a message")
	if w.run(time.Second); own.pacer.quickest == never {
		t.Error("a message was not timed")
	}
}

func TestQueueingSetsWhereASourceBacksOff(t *testing.T) {
	for queueing, want := range map[time.Duration]int{0: 1, 2 * time.Second: 8} {
		p := NewPacer(8, Timing{Queueing: queueing})
		p.Took(10 * time.Millisecond)
		for range 8 {
			p.Took(time.Second)
		}
		if p.allowance != want {
			t.Errorf("bearing %v, it uses %d of its window", queueing, p.allowance)
		}
	}
}

// Coded bodies back off to spare the links, whether or not their batches can grow.
func TestQueueingLeavesCodedBodiesTheirShortQueues(t *testing.T) {
	for _, queueing := range []time.Duration{0, 2 * time.Second} {
		p := NewPacer(8, Timing{Queueing: queueing})
		p.TookCoded(400 * time.Millisecond)
		for range 8 {
			p.TookCoded(2 * time.Second)
		}
		if p.allowance != codedStages {
			t.Errorf("bearing %v, it keeps %d open at five times its best", queueing, p.allowance)
		}
	}
}
