package sim

import (
	"testing"
	"time"
)

func TestALineKeepsOrderAndReusesItsBlocks(t *testing.T) {
	var spare spareBlocks
	var l line
	var pushed, popped time.Duration
	for burst := range 3 * blockArrivals {
		for range burst {
			l.push(arrival{at: pushed}, &spare)
			pushed++
		}
		// Every other burst leaves one behind.
		for ; popped < pushed-time.Duration(burst%2); popped++ {
			if next, got := l.next(), l.pop(&spare).at; next != popped || got != popped {
				t.Fatalf("arrival %d is announced as %d, and comes as %d", popped, next, got)
			}
		}
	}
	blocks := 0
	for b := spare.first; b != nil; b = b.next {
		blocks++
	}
	if l.next() != never || blocks < 3 || blocks > 4 {
		t.Errorf("an empty line's next is %d, and it has used %d blocks", l.next(), blocks)
	}
}
