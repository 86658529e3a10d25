package adversary

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

const (
	// mostDealers stock up, and each runs up to mostAhead instances at once.
	mostDealers, mostAhead = 3, 24
	// mostStocked bounds a run whose dealers are never convicted.
	mostStocked = 256
	// Each aim tries so many subsets of the stock, of up to so many steps.
	subsetsTried, subsetSize = 1024, 4
)

// steering is a gang that wants a choice among steps, so as to walk itself into a
// committee. Its dealers issue secrets, each with one of the tricks, until they are
// convicted. Its accomplice deals nothing, and so can still publish afterwards.
type steering struct {
	gang
	dealers    []wire.MemberID
	accomplice wire.MemberID
	// signed and delivered count each member's instances, and notes wait for its next.
	signed, delivered map[wire.MemberID]uint64
	notes             map[wire.MemberID][][]byte
	dealt             int
	stock             []step
	// twins are the evidence against good secrets' bad twins, by dealer.
	twins map[wire.MemberID][][]byte
}

// step is a secret that the gang hopes that it alone can open.
type step struct {
	source wire.MemberID
	number uint64
	output [32]byte
	opener []byte
}

// prepareSteer gives every other run a disorder long enough for a secret to fall
// due, in which the gang controls the network.
func prepareSteer(config *sim.Config) error {
	err := Hurry(config, 1, 3)
	if config.Seed%2 == 1 {
		config.Disorder = config.Params.CorruptionTime * 3 / 4
	}
	return err
}

func steer(g gang) {
	silent(g)
	c := g.Cluster()
	if c.Layout() == nil || len(g.members) == 0 {
		return
	}
	s := &steering{
		gang: g, dealers: g.members[:min(max(len(g.members)-1, 1), mostDealers)], accomplice: g.members[len(g.members)-1],
		signed: map[wire.MemberID]uint64{}, delivered: map[wire.MemberID]uint64{},
		notes: map[wire.MemberID][][]byte{}, twins: map[wire.MemberID][][]byte{},
	}
	g.OnDeliver(func(_ wire.MemberID, d engine.Delivery) {
		if d.Number > s.delivered[d.Source] && g.has(d.Source) {
			s.delivered[d.Source] = d.Number
		}
	})
	// A bunch at once and then twice the pace is the most that is not delayed.
	for i := range min(mostAhead, max(c.RevealDelay, 4)) {
		if c.Dealing == cluster.ProofDealing {
			s.deal()
			continue
		}
		// On this torus a bunch is as long as δ. Members that got whole ones in different
		// orders would differ in ages as they cannot at a planned δ, and some would go stale.
		g.At(g.Now()+time.Duration(i)*g.Hop(), s.deal)
	}
	g.Every(max(c.SecretInterval/2, g.shortestTimeout()), s.deal)
	g.Every(max(g.shortestTimeout(), min(c.CorruptionTime/32, g.Config().Siege/8)), g.InspectSteps)
	s.aimBefore(g.NextSeatCount())
	s.controlNetwork()
}

// view is the first correct member's beacon, or nil if all are down.
func (s *steering) view() *beacon.Beacon {
	for _, member := range s.Correct() {
		if e := s.Engine(member); e != nil {
			return e.Beacon()
		}
	}
	return nil
}

func (s *steering) canSign(member wire.MemberID) bool {
	view := s.view()
	return view != nil && !view.Convicted(member) && s.signed[member] < s.delivered[member]+mostAhead
}

func (s *steering) deal() {
	for _, dealer := range s.dealers {
		if view := s.view(); view != nil && view.Convicted(dealer) {
			// Only now does a second header cost it nothing.
			s.tell(s.accomplice, s.twins[dealer]...)
			delete(s.twins, dealer)
		} else if s.canSign(dealer) && s.dealt < mostStocked {
			s.dealt++
			s.signed[dealer]++
			d := s.dealFairly(dealer, s.signed[dealer])
			if s.Cluster().Dealing == cluster.ProofDealing {
				spoilSeal(s, &d) // it needs no other trick
			} else {
				s.Dealt(dealer, d.header.Number, tricks[s.Random().IntN(len(tricks))](s, &d))
			}
			s.send(d.header, d.shares)
		}
	}
	s.publish()
}

func (s *steering) tell(publisher wire.MemberID, notes ...[]byte) {
	s.notes[publisher] = append(s.notes[publisher], notes...)
}

// send broadcasts an instance with its source's waiting notes. The gang votes for
// it, so that it lands when it is meant to.
func (s *steering) send(header wire.Header, shares [][]byte) {
	notes := s.notes[header.Source]
	taken := min(len(notes), wire.MaxNotes/4)
	s.notes[header.Source] = notes[taken:]
	v := s.sign(header, bodyOf("", notes[:taken]...), shares)
	s.broadcast(v, 0)
	for _, to := range s.Correct() {
		s.back(v, to, everyVote...)
	}
}

// publish sends the waiting notes of those who have no secret to send them with.
func (s *steering) publish() {
	for _, member := range s.members {
		if (member == s.accomplice || !slices.Contains(s.dealers, member)) && len(s.notes[member]) > 0 && s.canSign(member) {
			s.signed[member]++
			s.send(wire.Header{Source: member, Number: s.signed[member]}, nil)
		}
	}
}

// aimBefore opens the best part of the stock, in time for each count of the seats.
func (s *steering) aimBefore(count time.Duration) {
	s.At(count-12*s.Hop(), func() {
		if !s.Over() {
			s.aim()
			s.At(count, func() { s.aimBefore(s.NextSeatCount()) })
		}
	})
}

func (s *steering) aim() {
	view := s.view()
	if view == nil {
		return
	}
	var due []step
	for _, stocked := range s.stock {
		if fate := view.Fate(stocked.source, stocked.number); fate.Due && !fate.Stepped {
			due = append(due, stocked)
		}
	}
	var best []step
	most := s.seatsAfter(view, nil)
	for range min(subsetsTried, len(due)*len(due)) {
		s.Random().Shuffle(len(due), func(i, j int) { due[i], due[j] = due[j], due[i] })
		subset := due[:min(len(due), 1+s.Random().IntN(subsetSize))]
		if seats := s.seatsAfter(view, subset); seats > most || (seats == most && len(subset) < len(best)) {
			best, most = slices.Clone(subset), seats
		}
	}
	s.notes[s.accomplice] = nil
	for _, chosen := range best {
		s.tell(s.accomplice, chosen.opener)
	}
	s.publish()
}

// seatsAfter is how many of the first lane's witnesses the gang would be.
func (s *steering) seatsAfter(view *beacon.Beacon, steps []step) (seats int) {
	walk, layout := view.Walk(), s.Cluster().Layout()
	for _, taken := range steps {
		walk.Step(layout.History(layout.Lane(taken.source, taken.number)), taken.output)
	}
	witnesses := walk.Committee(0).W
	for _, member := range s.members {
		if witnesses.Has(int(member)) {
			seats++
		}
	}
	return seats
}

// controlNetwork chooses among steps by holding messages back through the disorder:
// the shares that would open the gang's secrets, or those secrets from one member.
func (s *steering) controlNetwork() {
	correct, end := s.Correct(), s.Config().Disorder
	victim, holdsShares := correct[len(correct)-1], s.Random().IntN(2) == 0
	s.Delay(func(_, to wire.MemberID, m wire.Message) time.Duration {
		if holdsShares && m.Kind == wire.KindBeacon && beacon.IsShare(m.Body) ||
			!holdsShares && to == victim && m.Number > 0 && s.has(m.Source) {
			return end - s.Now()
		}
		return 0
	})
}
