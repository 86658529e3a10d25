package engine

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// fairShare divides time evenly among members, if the next to go is always the
// one that has used least. Whoever drags out its turn waits that much longer for
// its next one, so there is no need to tell the slow from the faulty. Nobody can
// save time up by staying away: all count as having used at least level.
type fairShare struct {
	spent map[wire.MemberID]time.Duration
	// level is what the last one to go had used by then.
	level time.Duration
}

func (f *fairShare) used(id wire.MemberID) time.Duration { return max(f.spent[id], f.level) }

// begin notes that id, having used least, goes next.
func (f *fairShare) begin(id wire.MemberID) {
	if f.spent == nil {
		f.spent = make(map[wire.MemberID]time.Duration)
	}
	f.level = f.used(id)
	f.spent[id] = f.level
}

func (f *fairShare) charge(id wire.MemberID, took time.Duration) { f.spent[id] += took }
