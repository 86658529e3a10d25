package engine

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Finding out what is missing.
//
// A source is chased when somebody claims that an instance is delivered, that
// instance is shown to exist, and it does not arrive by itself. It is shown by
// its signed header, or by f+1 claims. So faulty peers cannot invent a gap in a
// correct source's stream. Claims only ever add up, and nobody is ever ignored,
// so they cannot hide one either. A chase that finds nothing rests that source
// alone, and only until its log grows or f+1 peers claim more.

const (
	gossipPeers = 3
	// gossipMembers is the cluster size past which gossip slows down, so that
	// its traffic does not grow with the list of sources.
	gossipMembers = 128
	// proofsPerReport is for how many of a report's claims a header is asked.
	proofsPerReport = 4
	// longBacklog is how many of the shortest timeouts one source's catch-up may
	// take before the member counts as behind.
	longBacklog = 5
)

// catchUp is the state of finding and fetching missed instances.
type catchUp struct {
	nextGossip instant
	nextPeer   int
	// led lists the sources that have a lead, and chases those being caught up.
	led    []wire.MemberID
	chases []*chase
	// sources share the turns, and servers share the fetches.
	sources, servers fairShare
	// quickest is the best time that a fetch has lately taken for a KiB, or 0.
	quickest time.Duration
	probes   uint16
	// random and order are this member's secret, so that faulty peers cannot
	// arrange to be the first that it tries.
	random *rand.Rand
	order  []wire.MemberID
}

// lead is what suggests that others have delivered more of a source.
type lead struct {
	// claimed is the most that any one peer has claimed.
	claimed uint64
	// claimants have each claimed at least least, which is more than is known.
	claimants bitset.Set
	least     uint64
	// target has until due to arrive by itself.
	target uint64
	due    instant
	// stuck is the next instance, if a later one has been decided since stuckSince.
	stuck      uint64
	stuckSince instant
	// misses counts the chases in a row that found nothing. The last of them
	// ended at missed, with the log at missedAt.
	misses   int
	missed   instant
	missedAt uint64
	// pollDebt runs ahead of the clock with each poll.
	pollDebt instant
	chase    *chase
}

func (e *Engine) gossipInterval() time.Duration {
	return e.timing.Gossip * time.Duration(max(len(e.peers), gossipMembers)) / gossipMembers
}

// gossip lets a laggard find out that it is one, even in a silent cluster.
func (e *Engine) gossip() {
	e.catchUp.nextGossip = e.now + e.gossipInterval()
	if e.epochs.running {
		e.sendToSome(&e.catchUp.nextPeer, gossipPeers, e.progress())
	} else {
		e.sendToSome(&e.catchUp.nextPeer, gossipPeers, e.standing())
	}
}

func (e *Engine) progress() wire.Message {
	return wire.Message{Kind: wire.KindProgress, Payload: &wire.Payload{Marks: e.log.Marks()}}
}

// onProgress takes a peer's marks, from PROGRESS or HELLO.
func (e *Engine) onProgress(from wire.MemberID, marks []wire.Mark) {
	e.beacon.Progress(from, marks)
	e.noteStanding(from, e.epochs.in, e.epochs.in)
	e.noteBacking(from, marks)
	e.noteOwed(from, marks)
	var unproven []wire.Mark
	lag := e.log.Total().Instances
	for _, mark := range marks {
		ours := e.log.Delivered(mark.Source)
		lag -= min(ours, mark.Delivered)
		if mark.Delivered > ours && !e.noteClaim(from, mark) {
			unproven = append(unproven, mark)
		}
	}
	e.peers[from].lag = lag
	e.askForProof(from, unproven)
	e.startTurns()
}

// noteClaim takes a mark that is ahead of the log, and reports whether the
// instance that it names is shown to exist.
func (e *Engine) noteClaim(from wire.MemberID, mark wire.Mark) (shown bool) {
	st, l := &e.streams[mark.Source], e.suspect(mark.Source, mark.Delivered)
	st.stirred = e.now
	if l.chase != nil {
		l.chase.has[from] = mark.Delivered
	}
	known := st.shown
	if l.misses > 0 {
		known = e.log.Delivered(mark.Source)
	}
	if mark.Delivered > known {
		if l.least <= known {
			l.claimants, l.least = bitset.New(len(e.peers)), mark.Delivered
		}
		l.claimants.Add(int(from))
		if l.least = min(l.least, mark.Delivered); l.claimants.Count() > e.cluster.Faults {
			st.shown, l.misses = max(st.shown, l.least), 0
		}
	}
	e.follow(mark.Source)
	return mark.Delivered <= st.shown
}

// askForProof lets one peer's word be enough, which matters where f+1 reports
// take long to come. Just after the start they all come at once.
func (e *Engine) askForProof(from wire.MemberID, marks []wire.Mark) {
	if len(marks) == 0 || (!e.survey.greeted && e.now < e.timing.MinTimeout) {
		return
	}
	start := e.random().IntN(len(marks))
	proofs := proofsPerReport
	if e.restoring != nil {
		proofs = len(marks) // there may be no second peer to claim them
	}
	for i := 0; i < min(len(marks), proofs) && e.affordsAnswer(from, 1); i++ {
		mark := marks[(start+i)%len(marks)]
		e.send(from, wire.Message{Kind: wire.KindAskHeader, Source: mark.Source, Number: mark.Delivered})
	}
}

// suspect notes that an instance may have been delivered elsewhere.
func (e *Engine) suspect(source wire.MemberID, number uint64) *lead {
	st := &e.streams[source]
	if st.lead == nil {
		st.lead, e.catchUp.led = new(lead), append(e.catchUp.led, source)
	}
	st.lead.claimed = max(st.lead.claimed, number)
	return st.lead
}

// suspectGap takes a message from past the horizon as a claim. It was dropped, so
// only catch-up can bring that instance.
func (e *Engine) suspectGap(m *wire.Message) {
	if m.Number > e.log.Delivered(m.Source) {
		e.suspect(m.Source, m.Number)
		if e.follow(m.Source) {
			e.startTurns()
		}
	}
}

// goal is the last of a source's instances that is both claimed and shown.
func (st *stream) goal() uint64 { return min(st.lead.claimed, st.shown) }

// follow begins a chase if a source's lead calls for one, and reports whether it did.
func (e *Engine) follow(source wire.MemberID) bool {
	st, delivered := &e.streams[source], e.log.Delivered(source)
	l := st.lead
	if st.goal() <= delivered {
		return false
	}
	e.needSweep()
	owed := e.surveying() && e.unheard(source)
	if l.chase != nil {
		if owed {
			l.chase.owed, l.chase.known = true, 0
		}
		return false
	}
	if l.target <= delivered {
		l.target, l.due = st.goal(), e.now+e.timeoutOf(source)/2
	}
	if l.missedAt < delivered {
		l.misses = 0
	}
	if l.misses > 0 && e.now-l.missed < e.rest(l.misses) {
		return false
	}
	due := e.now >= l.due || st.goal()-delivered > e.horizon || e.isPassedOver(source)
	if !owed && !e.beacon.Awaits(source) && (!due || e.nextIsComing(source)) {
		return false
	}
	e.beginChase(source, owed)
	return true
}

// isPassedOver reports whether a source's next instance has stood for the shortest
// timeout while a later one is decided. It has lost messages then, and is not merely
// slow, however long the timeouts have grown.
func (e *Engine) isPassedOver(source wire.MemberID) bool {
	st, next := &e.streams[source], e.log.Delivered(source)+1
	l := st.lead
	if l.stuck != next && slices.ContainsFunc(st.open, func(s *slot) bool { return s.delivered() != nil }) {
		l.stuck, l.stuckSince = next, e.now
	}
	return l.stuck == next && e.now-l.stuckSince >= e.timing.MinTimeout
}

// rest doubles with each miss, up to the time in which every peer reports.
func (e *Engine) rest(misses int) time.Duration {
	round := e.gossipInterval() * time.Duration(len(e.peers)) / gossipPeers
	return min(e.patience()<<min(misses-1, 16), max(round, e.timing.MaxTimeout))
}

// unheard reports whether an instance up to a source's goal is not open here.
func (e *Engine) unheard(source wire.MemberID) bool {
	st, delivered := &e.streams[source], e.log.Delivered(source)
	gap := max(st.goal(), delivered) - delivered
	return gap > uint64(len(st.open)) || slices.ContainsFunc(st.open[:gap], func(s *slot) bool { return s == nil || s.instance == nil })
}

func (e *Engine) sweepCatchUp() {
	for _, source := range e.catchUp.led {
		e.follow(source)
	}
	for _, c := range slices.Clone(e.catchUp.chases) {
		if c.running() {
			e.pursue(c)
		}
	}
	e.startTurns()
}

// behind reports whether the member lacks much that others have delivered. A
// faulty source can always leave a member out of its own instances for a moment,
// so f of them do not count, unless the member really cannot keep up with one.
func (e *Engine) behind() bool {
	if ep := &e.epochs; !ep.running {
		// A member that was there at the end is only a moment from the next epoch.
		return !ep.stated || ep.in+1 != ep.latest.Epoch || e.now-ep.learned > e.timing.MinTimeout
	}
	return e.surveying() || e.owesHistory() || e.behindOnMany() || slices.ContainsFunc(e.catchUp.chases, func(c *chase) bool {
		return c.owed || (c.fruitful && e.now-c.since > longBacklog*e.timing.MinTimeout)
	})
}

func (e *Engine) behindOnMany() bool {
	count := 0
	for _, c := range e.catchUp.chases {
		if c.owed || c.fruitful {
			count++
		}
	}
	return count > e.cluster.Faults
}

func (e *Engine) random() *rand.Rand {
	if e.catchUp.random == nil {
		e.catchUp.random = rand.New(rand.NewChaCha8(e.key.Derive("order of peers", e.cluster.ID(), nil)))
	}
	return e.catchUp.random
}

// peerOrder lists the other members, in the order in which to try them.
func (e *Engine) peerOrder() []wire.MemberID {
	if e.catchUp.order == nil {
		order := slices.DeleteFunc(slices.Clone(e.cluster.Roll()), func(id wire.MemberID) bool { return id == e.self })
		e.random().Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		e.catchUp.order = order
	}
	return e.catchUp.order
}
