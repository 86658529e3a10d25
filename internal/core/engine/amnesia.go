package engine

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// restoringAsks is how many peers that are ahead are asked again at a time.
	restoringAsks = 8
	// restoringStall is after how many timeouts with no progress the rest is given up.
	restoringStall = 8
	// longestRestoring ends what a faulty source could keep going.
	longestRestoring = 24 * time.Hour
)

// restoring is the state of a member whose operator has replaced its store. Others
// may have lost theirs too, so f+1 peers may not know of all that is delivered: it
// waits longer for its peers' greetings, and is behind until it has all that any
// one of them claimed in those.
type restoring struct {
	wait time.Duration
	// proven says that the goals are cut down to instances that are shown to exist.
	proven bool
	// lacking is how many instances were owed at moved, and sources of how many.
	lacking uint64
	sources int
	moved   instant

	askAt    instant
	nextPeer int
}

func (e *Engine) loadAmnesia() {
	if amnesia, found := archive.FindAmnesia(e.journal); found {
		e.restoring = &restoring{wait: amnesia.Wait}
	}
}

// noteOwed takes a peer's marks.
func (e *Engine) noteOwed(from wire.MemberID, marks []wire.Mark) {
	if e.restoring == nil {
		return
	}
	e.peers[from].ahead = false
	for _, mark := range marks {
		st := &e.streams[mark.Source]
		if !e.survey.greeted {
			st.owed = max(st.owed, mark.Delivered)
		}
		if delivered := e.log.Delivered(mark.Source); min(mark.Delivered, st.owed) > delivered {
			e.peers[from].ahead = true
		}
	}
}

func (e *Engine) sweepRestoring() {
	r := e.restoring
	if r == nil {
		return
	}
	if e.needSweep(); !e.survey.greeted {
		return
	}
	since := e.now - e.survey.greetedAt
	prove := !r.proven && since > e.timeout()
	r.proven, r.sources = r.proven || prove, 0
	var lacking uint64
	for source := range wire.MemberID(len(e.streams)) {
		st := &e.streams[source]
		if prove {
			st.owed = min(st.owed, st.shown)
		}
		if delivered := e.log.Delivered(source); st.owed > delivered {
			lacking, r.sources = lacking+st.owed-delivered, r.sources+1
		}
	}
	if lacking != r.lacking {
		r.lacking, r.moved = lacking, e.now
	}
	switch {
	case r.sources == 0:
		archive.ClearAmnesia(e.journal)
		e.restoring = nil
	case e.now-r.moved > restoringStall*e.timeout() || since > longestRestoring:
		e.restoring = nil // the mark stays, so the next start tries as hard
	case e.now >= r.askAt:
		r.askAt = e.now + e.timing.MinTimeout
		e.askHello(&r.nextPeer, restoringAsks, func(p *peer) bool { return p.ahead })
	}
}

// owesHistory lets f sources, which may be faulty, count for a while only.
func (e *Engine) owesHistory() bool {
	r := e.restoring
	return r != nil && (r.sources > e.cluster.Faults || e.now-e.survey.greetedAt < eagerTimeouts*e.timing.MinTimeout)
}

// replays reports whether s is history that the operator has asked for. Its source
// has kept to the pace once already.
func (e *Engine) replays(s *slot) bool {
	return e.restoring != nil && s.number <= e.streams[s.source].owed
}

// stranded lists the sources of which a restored member has given up some history.
func (e *Engine) stranded() (sources []wire.MemberID) {
	if e.restoring != nil || !e.survey.restarted {
		return nil
	}
	for source := range wire.MemberID(len(e.streams)) {
		if e.streams[source].owed > e.log.Delivered(source) {
			sources = append(sources, source)
		}
	}
	return sources
}
