package engine

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	gossipPeers = 3
	// gossipMembers is the cluster size past which gossip slows down, so that
	// its traffic does not grow with the list of sources.
	gossipMembers = 128
)

// catchUp is the state of finding and fetching missed instances. One peer's
// word that it is ahead is a hint. If the gap does not close by itself, a chase
// asks f+1 members to vouch for what is missing.
type catchUp struct {
	nextGossip instant
	nextPeer   int
	// hints and chases hold at most one entry for a source between them.
	hints  []hint
	chases []*chase
	// stalls lengthens fetch deadlines on links that are slow for everyone.
	stalls int

	// What has been fetched lately that this member had never heard of.
	missed        int
	missedSources bitset.Set
	lastMissed    instant
}

// hint is a peer's unproven claim to have delivered up to target.
type hint struct {
	source, informer wire.MemberID
	target           uint64
	due              instant
}

func (e *Engine) gossipInterval() time.Duration {
	return e.timing.Gossip * time.Duration(max(len(e.peers), gossipMembers)) / gossipMembers
}

// gossip lets a laggard find out that it is one, even in a silent cluster.
func (e *Engine) gossip() {
	e.catchUp.nextGossip = e.now + e.gossipInterval()
	e.sendToSome(&e.catchUp.nextPeer, gossipPeers, e.progress())
}

func (e *Engine) progress() wire.Message {
	return wire.Message{Kind: wire.KindProgress, Payload: &wire.Payload{Marks: e.log.Marks()}}
}

// onProgress takes a peer's marks. It returns the number of sources of which
// the peer has delivered instances that this member has never heard of.
func (e *Engine) onProgress(from wire.MemberID, marks []wire.Mark) (unheard int) {
	e.beacon.Progress(from, marks)
	lag := e.log.Total().Instances
	for _, mark := range marks {
		ours := e.log.Delivered(mark.Source)
		lag -= min(ours, mark.Delivered)
		if mark.Delivered <= ours {
			continue
		}
		wait := 2 * e.patience()
		if open, gap := e.streams[mark.Source].open, mark.Delivered-ours; gap > uint64(len(open)) || slices.Contains(open[:gap], nil) {
			unheard++
			if e.survey.behind {
				wait = 0
			}
		}
		e.suspect(hint{source: mark.Source, informer: from, target: mark.Delivered, due: e.now + wait})
	}
	e.peers[from].lag = lag
	e.startChases()
	return unheard
}

// suspectGap takes a message from past the horizon as a hint. It was dropped, so
// only catch-up can bring that instance.
func (e *Engine) suspectGap(from wire.MemberID, m *wire.Message) {
	if m.Number > e.log.Delivered(m.Source) {
		e.suspect(hint{source: m.Source, informer: from, target: m.Number, due: e.now})
	}
}

func (e *Engine) suspect(h hint) {
	if st := &e.streams[h.source]; !st.suspected && e.now >= e.peers[h.informer].ignoredUntil {
		st.suspected = true
		e.catchUp.hints = append(e.catchUp.hints, h)
		e.needSweep()
	}
}

// startChases drops the hints that have come to nothing, and follows up those
// that are due, oldest first.
func (e *Engine) startChases() {
	e.catchUp.hints = slices.DeleteFunc(e.catchUp.hints, func(h hint) bool {
		if e.log.Delivered(h.source) >= h.target || e.now < e.peers[h.informer].ignoredUntil {
			e.streams[h.source].suspected = false
			return true
		}
		if e.now < h.due || len(e.catchUp.chases) >= maxChases {
			return false
		}
		e.beginChase(h)
		return true
	})
}

// falseAlarm ignores a peer's hints for longer each time that f+1 members do not
// bear one out. A hint is cheap to give and costly to follow.
func (e *Engine) falseAlarm(informer wire.MemberID) {
	if p := &e.peers[informer]; e.now >= p.ignoredUntil {
		p.ignoredUntil = e.now + e.backoff(e.timing.Gossip, int(p.falseAlarms))
		p.falseAlarms = min(p.falseAlarms+1, 16)
	}
}

// noteMissed counts a fetched instance that this member had never heard of, and
// concludes from enough of them that it is behind.
func (e *Engine) noteMissed(source wire.MemberID) {
	c := &e.catchUp
	if c.missedSources == nil || e.now-c.lastMissed > e.timeout() {
		c.missed, c.missedSources = 0, bitset.New(len(e.peers))
	}
	c.missed++
	c.lastMissed = e.now
	c.missedSources.Add(int(source))
	// The beacon's clock leaves out f sources, so those alone cannot age a
	// secret. Nor may they make this member's view stale.
	lagging := c.missedSources.Count() > e.cluster.Faults
	if (lagging || c.missed > e.cluster.Window) && !e.survey.behind {
		e.survey.behind = true
		e.scheduleSurvey()
	}
}
