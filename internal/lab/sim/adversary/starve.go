package adversary

import (
	"cmp"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// roundTimeouts is the length of one round of starve, in shortest timeouts. It
	// is several of the checker's deadlines.
	roundTimeouts = 90
	// longBacklog is enough ranges for a slow server to matter.
	longBacklog = 3500
	// fullCrowd is on how many sources a member catches up at once.
	fullCrowd = 8
)

// hunt is starve at work. In each round one correct member loses power and misses
// more than it can hold open. When it returns the gang works to keep it behind,
// stale or unready.
type hunt struct {
	gang
	victim, source wire.MemberID
	// away says that the victim is down. The gang then behaves, so that it falls behind.
	away bool
	// reached is how many of each source's instances the victim has delivered.
	reached []uint64
	// servesSlowly says that a long backlog is worth what it costs to run.
	servesSlowly bool
	// onReturn is what the gang does as soon as the victim is back.
	onReturn []func()
}

var huntingTactics = []func(*hunt){
	(*hunt).abstain, (*hunt).dawdle, (*hunt).dribble, (*hunt).hogHints, (*hunt).crowd, (*hunt).burst, (*hunt).drag, (*hunt).tarry,
	(*hunt).trickle, (*hunt).squat,
}

func starve(g gang) {
	correct := g.Correct()
	if len(g.members) == 0 || len(correct) < 2 {
		return
	}
	h := &hunt{gang: g, source: correct[0], victim: correct[len(correct)-1], reached: make([]uint64, g.Slots())}
	g.OnDeliver(func(member wire.MemberID, d engine.Delivery) {
		if member == h.victim {
			h.reached[d.Source] = d.Number
		}
	})
	if c := g.Cluster(); c.Layout() != nil && c.Witnesses.K == c.Witnesses.W && c.Witnesses.K > c.Faults {
		h.tantalize() // with no outage, which would excuse long timeouts
		return
	}
	for _, tactic := range h.tactics() {
		tactic(h)
	}
	g.At(g.Config().Disorder+upTo(g.World, 50), func() {
		h.knockOut()
		g.Every(roundTimeouts*g.shortestTimeout(), h.knockOut)
	})
}

// tactics are drawn by lot. A full crowd is rare, so it often takes the one that needs it.
func (h *hunt) tactics() []func(*hunt) {
	if len(h.members) >= fullCrowd && h.Random().IntN(2) == 0 {
		return []func(*hunt){(*hunt).squat}
	}
	return some(h.World, huntingTactics)
}

func (h *hunt) knockOut() {
	if h.away || h.Over() || h.Faulty(h.victim) {
		return
	}
	backlog := h.pastHorizon()
	if h.servesSlowly && h.Config().Siege > 0 && len(h.members) < fullCrowd && h.Random().IntN(20) == 0 {
		backlog = longBacklog
	}
	h.away = true
	h.Crash(h.victim)
	h.Offer(h.source, backlog)
	// Every source moves on, so that the victim's view goes stale too.
	for _, source := range h.Correct() {
		if source != h.victim {
			h.Offer(source, 1)
		}
	}
	h.awaitBacklog()
}

func (h *hunt) awaitBacklog() {
	if !h.Over() && h.Waiting(h.source) {
		h.At(h.Now()+16*h.Hop(), h.awaitBacklog)
		return
	}
	h.away = false
	// The gang's links are the first to come up.
	for _, act := range h.onReturn {
		act()
	}
	h.claim(h.members[0], h.source, 1)
	h.Restart(h.victim)
}

func (h *hunt) pastHorizon() int { return int(engine.Horizon(h.Cluster().Window)) + 12 }

// timeout is the victim's, which the gang can work out from its requests.
func (h *hunt) timeout() time.Duration {
	if e := h.Engine(h.victim); e != nil {
		return e.Status().Timeout
	}
	return h.shortestTimeout()
}

// tamper lets change decide on the gang's messages while the victim is up.
func (h *hunt) tamper(allow func(from, to wire.MemberID, m wire.Message) bool) {
	h.Censor(func(from, to wire.MemberID, m wire.Message) bool {
		return !h.has(from) || h.away || h.Over() || h.Faulty(to) || allow(from, to, m)
	})
}

// often repeats an action while the victim is up.
func (h *hunt) often(period time.Duration, action func()) {
	h.Every(period, func() {
		if !h.away {
			action()
		}
	})
}

// abstain casts no vote for a correct source, which then needs the victim's, and
// answers no request.
func (h *hunt) abstain() {
	h.tamper(func(_, _ wire.MemberID, m wire.Message) bool { return h.has(m.Source) && m.Kind <= wire.KindReply })
}

// dawdle answers requests for digests at once, so as to be chosen, and serves each
// range just before its deadline: all at once, or a body at a time.
func (h *hunt) dawdle() {
	share, stepwise := []float64{0.2, 0.45, 0.9}[h.Random().IntN(3)], h.Random().IntN(2) == 0
	var freeAt time.Duration
	h.servesSlowly = true
	h.tamper(func(from, to wire.MemberID, m wire.Message) bool {
		if to != h.victim || (m.Kind != wire.KindBody && m.Kind != wire.KindRangeEnd) {
			return true
		}
		delay := time.Duration(share * float64(h.timeout()))
		if stepwise {
			delay += min(max(freeAt-h.Now(), 0), 32*delay)
			freeAt = h.Now() + delay
		}
		h.Forge(from, to, m, delay)
		return false
	})
}

// trickle answers each request for a range with the first bytes of a body that never
// ends. Between them the gang keep that up for a few timeouts.
func (h *hunt) trickle() {
	h.servesSlowly = true
	h.tamper(func(_, to wire.MemberID, m wire.Message) bool {
		return to != h.victim || (m.Kind != wire.KindBody && m.Kind != wire.KindRangeEnd)
	})
	lasts := 6 * h.shortestTimeout() / time.Duration(len(h.members))
	h.Overhear(func(from, server wire.MemberID, m wire.Message) {
		if from != h.victim || m.Kind != wire.KindAskRange || !h.has(server) {
			return
		}
		for after := time.Duration(0); after <= lasts; after += h.shortestTimeout() / 2 {
			h.At(h.Now()+after, func() {
				if e := h.Engine(h.victim); e != nil && !h.Over() {
					e.Arriving(server, wire.KindBody)
				}
			})
		}
	})
}

// tantalize is for committees that stall without the gang. It withholds the votes
// that would help, and casts one that does not just before each timeout.
func (h *hunt) tantalize() {
	latest := make([]uint64, len(h.reached))
	h.tamper(func(_, _ wire.MemberID, m wire.Message) bool {
		if m.Kind == wire.KindEcho && int(m.Source) < len(latest) && m.Number > latest[m.Source] && !h.has(m.Source) {
			latest[m.Source] = m.Number
			h.stringAlong(wire.Message{Source: m.Source, Number: m.Number, Digest: m.Digest})
		}
		return h.has(m.Source) || m.Kind == wire.KindNotify || m.Kind > wire.KindReply
	})
}

// stringAlong spends the gang's useless votes on an instance, while it stays open.
func (h *hunt) stringAlong(vote wire.Message) {
	useless := []wire.Kind{wire.KindEcho, wire.KindFallbackEcho, wire.KindReady, wire.KindFallbackReady}
	turn, last, longest := 0, h.Now(), time.Duration(0)
	var watch func()
	watch = func() {
		source := h.Engine(vote.Source)
		if source == nil || h.Over() || h.reached[vote.Source] >= vote.Number || turn == len(useless)*len(h.members) {
			return
		}
		timeout := source.Status().Timeout
		longest = cmp.Or(longest, 2*timeout) // an open instance's timeout can only double
		if h.Now()-last >= min(timeout, longest)*3/4 {
			vote.Kind = useless[turn%len(useless)]
			for _, to := range h.Correct() {
				h.Forge(h.members[turn/len(useless)], to, vote, 0)
			}
			turn, last = turn+1, h.Now()
		}
		h.At(h.Now()+h.shortestTimeout()/8, watch)
	}
	watch()
}

// dribble spaces out its votes for correct sources, so that each restarts a timer.
func (h *hunt) dribble() {
	h.tamper(func(from, to wire.MemberID, m wire.Message) bool {
		if !m.Kind.IsVote() || h.has(m.Source) {
			return true
		}
		h.Forge(from, to, m, time.Duration(1+h.Random().IntN(2*len(h.members)+2))*h.timeout()/2)
		return false
	})
}

// claim tells the victim that a member is so far ahead of it. A vote makes the
// next instance look under way, so that the victim waits before it asks.
func (h *hunt) claim(member, source wire.MemberID, ahead uint64) {
	h.Forge(member, h.victim, wire.Message{Kind: wire.KindFallbackEcho, Source: source, Number: h.reached[source] + 1}, 0)
	marks := []wire.Mark{{Source: source, Delivered: h.reached[source] + ahead}}
	h.Forge(member, h.victim, wire.Message{Kind: wire.KindProgress, Payload: &wire.Payload{Marks: marks}}, 0)
}

// hogHints takes turns at being the one whose word the victim waits on. Each makes
// its own hint lapse before it is due, by a false alarm, and is pardoned for a true one.
func (h *hunt) hogHints() {
	h.hideOwn(h.victim)
	turn := 0
	h.often(h.shortestTimeout()*time.Duration(2+h.Random().IntN(5))/10, func() {
		holder, next := h.members[turn%len(h.members)], h.members[(turn+1)%len(h.members)]
		turn++
		alarm := func() {
			h.Forge(holder, h.victim, wire.Message{Kind: wire.KindFallbackEcho, Source: holder, Number: 1 << 40}, 0)
			h.Forge(holder, h.victim, wire.Message{Kind: wire.KindProgress, Payload: new(wire.Payload)}, 0)
		}
		if time.Duration(turn)*h.Config().Siege < actsPerSiege*(h.Now()+h.Config().Siege) {
			h.Offer(holder, 1)
		}
		h.At(h.Now()+6*h.Hop(), alarm)
		h.At(h.Now()+16*h.Hop(), alarm)
		for hops := range time.Duration(8) {
			h.At(h.Now()+(17+hops)*h.Hop(), func() { h.claim(next, h.source, 1) })
		}
	})
}

// hideOwn keeps the gang's own instances from a member, which must fetch them.
func (h *hunt) hideOwn(victim wire.MemberID) {
	h.tamper(func(_, to wire.MemberID, m wire.Message) bool {
		return to != victim || !h.has(m.Source) || m.Kind > wire.KindBody || m.Kind == wire.KindHeader
	})
}

// crowd has every member of the gang send without pause and claim to be far ahead,
// so that the victim is always catching up on each of them.
func (h *hunt) crowd() {
	h.hideOwn(h.victim)
	h.tamper(func(_, _ wire.MemberID, m wire.Message) bool { return m.Kind != wire.KindDigests })
	h.often(h.costlyPeriod(), func() {
		for _, member := range h.members {
			h.claim(member, member, 1<<40)
			h.Offer(member, 1)
		}
	})
}

// squat has every member of the gang show a header from far ahead, so that the victim
// looks for instances that do not exist. A full crowd answers its polls, which then
// keep their places. A smaller gang lets them wait, and ends each rest with an instance.
func (h *hunt) squat() {
	headers := make([]wire.Message, len(h.members))
	for i, member := range h.members {
		headers[i] = wire.WithHeader(wire.KindHeader, h.sign(wire.Header{Source: member, Number: 1 << 40}, nil, nil).header)
	}
	show := func() {
		for i, member := range h.members {
			h.Forge(member, h.victim, headers[i], 0)
			h.claim(member, member, 1<<40)
		}
	}
	h.onReturn = append(h.onReturn, show)
	h.often(h.costlyPeriod(), show)
	if len(h.members) < fullCrowd {
		h.tamper(func(_, _ wire.MemberID, m wire.Message) bool { return m.Kind != wire.KindDigests })
		h.often(2*h.costlyPeriod(), func() { h.Offer(h.members[0], 1) })
	}
}

// burst leaves the victim out of more instances than it can hold open, again and again.
func (h *hunt) burst() {
	h.hideOwn(h.victim)
	leader := h.members[0]
	h.often(4*h.costlyPeriod(), func() {
		if e := h.Engine(leader); e != nil && e.CanPropose(true) {
			h.Offer(leader, h.pastHorizon())
		}
	})
}

// drag shows a header that is too far ahead to time out, and votes for it much later.
func (h *hunt) drag() {
	leader, wait := h.members[0], 5*h.shortestTimeout()
	ahead := uint64(h.Cluster().Window)
	h.often(wait/4, func() {
		ahead = max(uint64(h.Cluster().Window)+1, (ahead+1)%engine.Horizon(h.Cluster().Window))
		v := h.sign(wire.Header{Source: leader, Number: h.reached[leader] + ahead}, nil, nil)
		for _, to := range h.Correct() {
			h.Forge(leader, to, wire.WithHeader(wire.KindHeader, v.header), 0)
			for _, kind := range everyVote {
				h.Forge(leader, to, wire.Message{Kind: kind, Source: leader, Number: v.header.Number, Digest: v.digest}, wait)
			}
		}
	})
}

// tarry shows its own headers long before their bodies, so that its instances seem slow.
func (h *hunt) tarry() {
	wait := time.Duration(1+h.Random().IntN(12)) * h.shortestTimeout() * 9 / 10
	h.tamper(func(from, to wire.MemberID, m wire.Message) bool {
		if m.Kind == wire.KindNotify {
			h.Forge(from, to, wire.WithHeader(wire.KindHeader, m.Header), 0)
			h.Forge(from, to, m, wait)
		}
		return m.Kind != wire.KindNotify
	})
	h.often(4*h.costlyPeriod(), func() { h.Offer(h.members[0], 1) })
}
