package node

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestLingeringEndsWithItsUseAndRestsAfterAWaitInVain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l lingering
		events := make(chan struct{}, 1)
		waited := func(usefulFor int) time.Duration {
			began := time.Now()
			l.await(func() bool { usefulFor--; return usefulFor >= 0 }, events)
			return time.Since(began)
		}
		time.AfterFunc(maxLinger/4, func() { events <- struct{}{} })
		if none, untilEcho := waited(0), waited(1); none != 0 || untilEcho != maxLinger/4 {
			t.Errorf("it waited %v for nothing, and %v for an echo", none, untilEcho)
		}
		var inVain time.Duration
		for range lingerRest + 2 {
			inVain += waited(1)
		}
		if inVain != 2*maxLinger {
			t.Errorf("with a member down it waited %v in all", inVain)
		}
	})
}
