package bench

import (
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
)

func TestMessageCountsOnlyOnceEveryMemberHasIt(t *testing.T) {
	m := newMeter(3, 1, 10)
	if !m.tryOffer(&m.streams[0], 10, time.Now().Add(-time.Hour)) || m.tryOffer(&m.streams[0], 1, time.Time{}) {
		t.Fatal("the credit is not 10")
	}
	m.delivered(0, engine.Delivery{FirstSeq: 1, Count: 10})
	m.delivered(1, engine.Delivery{FirstSeq: 1, Count: 10})
	if counted := m.take().latencies.count; counted != 0 {
		t.Fatalf("%d messages were counted before the last member had any", counted)
	}
	m.delivered(2, engine.Delivery{FirstSeq: 1, Count: 4})
	if latencies := m.take().latencies; latencies.count != 4 || latencies.quantile(0.5) < 59*time.Minute {
		t.Errorf("counted %d, after %v", latencies.count, latencies.quantile(0.5))
	}
}

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	var h histogram
	for ms := range 1000 {
		h.add(time.Duration(ms+1)*time.Millisecond, 3)
	}
	for share, want := range map[float64]time.Duration{0.5: 500 * time.Millisecond, 0.99: 990 * time.Millisecond} {
		if got := h.quantile(share); (got - want).Abs() > want/100 {
			t.Errorf("quantile %v is %v", share, got)
		}
	}
}
