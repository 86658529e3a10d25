package checker

import (
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

const (
	members, liar = 4, 3
	period        = 10 * time.Minute
	// deadline is two rounds of gossip, 7 timeouts of 4 seconds, and 32 hops.
	deadline = 30*time.Second + 32*time.Millisecond
)

// stage plays a cluster's part by hand, in a siege with one faulty member.
type stage struct {
	*Checker
	time     time.Duration
	statuses []*engine.Status
	// walking makes every member take a step each second.
	walking bool
}

func newStage(t *testing.T) *stage {
	params, err := cluster.DefaultParams(members, 1, "wbb")
	if err != nil {
		t.Fatal(err)
	}
	p := params.Plan(members)
	p.K, p.Dims, p.Side, p.CorruptionTime = 1, 1, 3, period
	if p, err = p.Paced(); err != nil {
		t.Fatal(err)
	}
	c, _, err := cluster.Synthetic(members, cluster.FromPlan(p), 1)
	if err != nil {
		t.Fatal(err)
	}
	s := &stage{statuses: []*engine.Status{{}, {}, {}, nil}, walking: true}
	s.Checker = New(c, c.Size(), func() time.Duration { return s.time }, nil)
	s.Corrupt(liar)
	s.BeginSiege(Terms{Timing: engine.Timing{}.WithDefaults(), Hop: time.Millisecond})
	return s
}

func (s *stage) pass(d time.Duration) {
	for end := s.time + d; s.time+time.Second <= end; {
		s.time += time.Second
		for _, status := range s.statuses {
			if status != nil && s.walking {
				status.Beacon.Steps++
			}
		}
		s.Patrol(s.statuses, false)
	}
}

func (s *stage) sendBodies(to wire.MemberID, count int) {
	for range count {
		s.Sent(0, to, &wire.Message{Kind: wire.KindBody, Number: 1, Payload: &wire.Payload{Body: make([]byte, 1<<20)}})
	}
}

// countSeats has the faulty member sit alone on every committee of one count.
func (s *stage) countSeats() {
	committee := &witness.Committee{W: bitset.New(members)}
	committee.W.Add(liar)
	s.pass(period / 2)
	s.CountSeats(s.statuses[0].Beacon.Steps, func(wire.MemberID, uint64) *witness.Committee { return committee })
	s.judgeSeats()
}

func (s *stage) share() {
	s.Said(1, &wire.Message{Kind: wire.KindBeacon, Payload: &wire.Payload{Body: []byte{shareMessage, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}}})
}

// Each case goes up to a bound without a violation, and then past it.
func TestEachCheckOfASiegeFailsJustPastItsBound(t *testing.T) {
	moment := func(s *stage) { s.pass(2 * time.Second) }
	for name, c := range map[string]struct {
		property     Property
		within, past func(*stage)
	}{
		"a source is blocked":  {Promptness, func(s *stage) { s.Offered(0, 1); s.pass(deadline) }, moment},
		"a timeout stays long": {Promptness, func(s *stage) { s.statuses[1].Timeout = 9 * time.Second; s.pass(deadline) }, moment},
		"a laggard stays one": {CatchUp, func(s *stage) {
			s.streams[0].started, s.instance(ID{0, 1}).firstAt = 1, s.time
			s.pass(deadline)
		}, moment},
		"a member is ready only for moments": {Readiness, func(s *stage) {
			for range 3 {
				s.statuses[1].Behind = true
				s.pass(11 * time.Second)
				s.statuses[1].Behind = false
				s.pass(2 * time.Second)
			}
		}, func(s *stage) { s.statuses[1].Behind = true; s.pass(4 * time.Second) }},
		"an undisturbed member goes stale": {Freshness, func(s *stage) { s.pass(2 * period) }, func(s *stage) { s.statuses[1].Stale = true; moment(s) }},
		"all stay stale": {Freshness, func(s *stage) {
			s.Disturbed()
			s.statuses[0].Stale, s.statuses[1].Stale, s.statuses[2].Stale = true, true, true
			s.pass(period + deadline)
		}, moment},
		"one stays stale":          {Freshness, func(s *stage) { s.Disturbed(); s.statuses[1].Stale = true; s.pass(deadline) }, moment},
		"a still walk is believed": {Staleness, func(s *stage) { s.walking = false; s.pass(period + period/8) }, moment},
		"seats are steered":        {Seats, (*stage).countSeats, (*stage).countSeats},
		"a share leaves early": {Secrecy, func(s *stage) {
			s.instance(ID{0, 1}).dealt, s.secrets = true, int(s.cluster.RevealDelay/2)
			s.share()
		}, func(s *stage) { s.secrets--; s.share() }},
		"a body is sent too often":  {Traffic, func(s *stage) { s.sendBodies(1, 3) }, func(s *stage) { s.sendBodies(1, 1) }},
		"a body is drawn too often": {Traffic, func(s *stage) { s.pass(8 * time.Second); s.sendBodies(liar, 4+4+1) }, func(s *stage) { s.sendBodies(liar, 1) }},
		"a convict is not forgotten": {Traffic, func(s *stage) {
			s.convicted.Add(liar)
			for range 2 * repeatsPerPeer {
				s.Sent(0, 1, &wire.Message{Kind: wire.KindRecoverNone, Source: liar, Number: 1})
			}
		}, func(s *stage) { s.Sent(0, 1, &wire.Message{Kind: wire.KindRecoverNone, Source: liar, Number: 1}) }},
		"a disk fills": {Disk, func(s *stage) { s.Stored(0, 2<<20) }, func(s *stage) { s.Stored(0, 3<<20) }},
		"a digest is not on disk": {Durability, func(s *stage) {
			s.Answered(0, &wire.Message{Kind: wire.KindDigests, Number: 1, Payload: new(wire.Payload)}, new(kv.Memory))
		}, func(s *stage) {
			s.Answered(0, &wire.Message{Kind: wire.KindDigests, Number: 1, Payload: &wire.Payload{Digests: make([]wire.Digest, 1)}}, new(kv.Memory))
		}},
	} {
		s := newStage(t)
		if c.within(s); len(s.Violations()) > 0 {
			t.Errorf("%s: within the bound, %v", name, s.Violations())
		}
		if c.past(s); len(s.Violations()) != 1 || s.Violations()[0].Property != c.property {
			t.Errorf("%s: past the bound, %v", name, s.Violations())
		}
	}
}

func TestNoDeadlineRunsWhileTheClusterNeedsAFaultyMember(t *testing.T) {
	s := newStage(t)
	s.Offered(0, 1)
	s.Crashed(2)
	s.statuses[2] = nil
	if s.pass(period / 2); len(s.Violations()) > 0 {
		t.Fatal(s.Violations())
	}
	s.Restarted(2)
	s.statuses[2] = &engine.Status{Beacon: s.statuses[0].Beacon}
	// The wait has justified the longest timeout.
	if s.pass(8 * time.Minute); len(s.Violations()) != 1 || s.Violations()[0].Property != Promptness {
		t.Error(s.Violations())
	}
}

func TestAJumpBeforeTheSiegeExcusesAStaleView(t *testing.T) {
	s := newStage(t)
	terms := s.siege.Terms
	s.EndSiege()
	s.ClockJumped(1)
	s.time += time.Second
	s.BeginSiege(terms)
	s.statuses[1].Stale = true
	if s.pass(period); len(s.Violations()) > 0 {
		t.Errorf("got %v", s.Violations())
	}
}

func TestAJumpOutlastsALostDisk(t *testing.T) {
	s := newStage(t)
	s.pass(time.Second)
	s.ClockJumped(1)
	if s.Forget(1, nil); s.logs[1].jumpedAt != time.Second {
		t.Error("the clock was set back with the disk")
	}
}

// A member whose clock was set back takes the founding for recent, but not for longer than
// the founding itself would last.
func TestAJumpBeforeTheSiegeExcusesAStillWalkForOnePeriod(t *testing.T) {
	s := newStage(t)
	terms := s.siege.Terms
	s.EndSiege()
	s.time, s.walking = 2*period, false
	for member := range wire.MemberID(liar) {
		s.ClockJumped(member)
	}
	s.BeginSiege(terms)
	if s.pass(period + period/clockSlack); len(s.Violations()) > 0 {
		t.Fatalf("got %v", s.Violations())
	}
	if s.pass(time.Second); len(s.Violations()) == 0 || s.Violations()[0].Property != Staleness {
		t.Errorf("got %v", s.Violations())
	}
}

func TestAWaitJustifiesALongTimeoutOnlyBesideAStaleMember(t *testing.T) {
	for _, stale := range []bool{false, true} {
		s := newStage(t)
		s.time += time.Second
		s.Restarted(2)
		s.Offered(0, 1)
		s.statuses[2].Stale = stale
		s.pass(10 * time.Second)
		if inflated := s.longestTimeout() > 8*time.Second; inflated != stale || len(s.Violations()) > 0 {
			t.Errorf("with stale %t it allows %v, and finds %v", stale, s.longestTimeout(), s.Violations())
		}
	}
}

func TestAStaleMemberDoesNotExcuseItsOwnStaleness(t *testing.T) {
	s := newStage(t)
	s.Disturbed()
	s.statuses[1].Stale = true
	s.pass(time.Second)
	for s.time < period && !s.found(Freshness) {
		s.Offered(0, 1)
		s.pass(time.Second)
	}
	if s.time > 2*deadline {
		t.Errorf("a member that stays stale beside a waiting source is found after %v, not %v", s.time, deadline)
	}
}

func TestAStaleMemberExcusesNothingWhereNobodyIsFaulty(t *testing.T) {
	s := newStage(t)
	terms := s.siege.Terms
	s.Checker = New(s.cluster, members, func() time.Duration { return s.time }, nil)
	s.BeginSiege(terms)
	s.time += time.Second
	s.Crashed(3)
	s.ClockJumped(1)
	s.siege.inflation = inflation{} // leaves only the excuse for being stale
	s.pass(time.Second)
	s.statuses[1].Stale = true
	s.Offered(0, 1)
	for s.time < period && !s.found(Promptness) {
		s.pass(time.Second)
	}
	if s.time > 2*deadline {
		t.Errorf("a blocked source is found after %v, not %v", s.time, deadline)
	}
}

func (s *stage) found(property Property) bool {
	for _, v := range s.Violations() {
		if v.Property == property {
			return true
		}
	}
	return false
}

func TestAStaleMemberMayKeepItsTimeoutButNotRaiseIt(t *testing.T) {
	const long, short = 20 * time.Second, 8 * time.Second
	var m watched
	m.longestTimeout(&engine.Status{Timeout: long}, time.Minute)
	if got := m.longestTimeout(&engine.Status{Timeout: time.Minute, Stale: true}, short); got != long {
		t.Errorf("stale, it may have %v", got)
	}
	if got := m.longestTimeout(&engine.Status{Timeout: long}, short); got != short {
		t.Errorf("fresh again, it may have %v", got)
	}
}
