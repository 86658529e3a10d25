package ledger

import (
	"maps"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// scenario is what each home broadcast, faults included.
type scenario struct {
	owners  []owner
	opening map[Address]uint64
	supply  uint64
	streams [][]message
	// honest lists, in stream order, the transfers that an owner signed for this
	// cluster and its home broadcast.
	honest []Transfer
}

func newScenario(random *rand.Rand, owners []owner) *scenario {
	s := &scenario{owners: owners, opening: map[Address]uint64{}, streams: make([][]message, len(testMembers))}
	// A large unit takes the supply close to what a uint64 holds.
	unit := []uint64{1, math.MaxUint64 / 20 / uint64(len(owners))}[random.IntN(2)]
	for _, o := range owners[random.IntN(3):] {
		s.opening[o.Address] = unit * (1 + random.Uint64N(20))
		s.supply += s.opening[o.Address]
	}
	last, homes := map[Address]uint64{}, newHomes(testMembers)
	for range 80 {
		from, to := owners[random.IntN(len(owners))], owners[random.IntN(len(owners))]
		seq, amount := last[from.Address]+1, unit*(1+random.Uint64N(12))
		t, home, honest := from.pay(to, amount, seq), from.member, false
		switch fault := random.IntN(16); {
		case fault == 0: // an equivocation, or a seq ahead of its turn
			t, honest = from.pay(to, amount, 1+random.Uint64N(seq+2)), true
		case fault == 1 && len(s.honest) > 0: // a replay
			t = s.honest[random.IntN(len(s.honest))]
			home, honest = homes.number(t.From.home), true
		case fault == 2:
			t.Amount++
		case fault == 3:
			home = (home + 1) % wire.MemberID(len(testMembers))
		case fault == 4:
			t = from.sign([32]byte{2}, to.Address, amount, seq)
		default:
			last[from.Address], honest = seq, true
		}
		if honest {
			s.honest = append(s.honest, t)
		}
		s.streams[home] = append(s.streams[home], homes.screen(home, uint64(len(s.streams[home])+1), Topic, t.append(nil)))
	}
	for _, stream := range s.streams {
		verify(testCluster, stream)
	}
	return s
}

// model applies the paper's three conditions in the plainest way.
func (s *scenario) model() (balances, sent map[Address]uint64) {
	type slot struct {
		from Address
		seq  uint64
	}
	first := map[slot]Transfer{}
	for _, t := range s.honest {
		if _, taken := first[slot{t.From, t.Seq}]; !taken {
			first[slot{t.From, t.Seq}] = t
		}
	}
	balances, sent = maps.Clone(s.opening), map[Address]uint64{}
	for moved := true; moved; {
		moved = false
		for _, o := range s.owners {
			if t, found := first[slot{o.Address, sent[o.Address] + 1}]; found && t.Amount <= balances[t.From] {
				balances[t.From] -= t.Amount
				balances[t.To] += t.Amount
				sent[t.From], moved = t.Seq, true
			}
		}
	}
	return balances, sent
}

// play gives a member the streams in a random order, with crashes.
func (s *scenario) play(t *testing.T, random *rand.Rand) *replica {
	r, read := newReplica(must(Genesis(s.opening, testMembers))), make([]int, len(s.streams))
	r.tuning = tuning{cacheLimit: 2 + random.IntN(10), sweepShare: 1 + random.IntN(3), sweepSpacing: 1 + random.Uint64N(30)}
	r.restart()
	for done := false; !done; {
		for range random.IntN(6) {
			if home := random.IntN(len(read)); read[home] < len(s.streams[home]) {
				r.apply(&s.streams[home][read[home]])
				read[home]++
			}
		}
		r.release(random.IntN(3))
		if random.IntN(12) == 0 {
			// The step is lost, and the member reads again from some earlier place.
			r.restart()
			for home := range read {
				read[home] = max(int(r.streams[home].applied)-random.IntN(3), 0)
			}
		} else {
			r.save()
		}
		s.checkSupply(t, r)
		done = r.settled()
		for home, stream := range s.streams {
			done = done && read[home] == len(stream)
		}
	}
	return r
}

// checkSupply also finds a negative balance, which would wrap around to a huge one.
func (s *scenario) checkSupply(t *testing.T, r *replica) {
	var sum uint64
	for _, o := range s.owners {
		if !addTo(&sum, r.account(o.Address).balance) {
			t.Fatal("the balances overflow")
		}
	}
	if sum != s.supply {
		t.Fatalf("the balances add up to %d, want %d", sum, s.supply)
	}
}

func (s *scenario) checkHistory(t *testing.T, r *replica, address Address) {
	balance, seq := r.account(address).balance, r.account(address).sent
	for page := must(r.history(address, 0, 3)); len(page) > 0; page = must(r.history(address, page[len(page)-1].Number, 3)) {
		for _, e := range page {
			if e.Balance != balance {
				t.Fatalf("entry %d has the balance %d, want %d", e.Number, e.Balance, balance)
			}
			if e.To == address {
				balance -= e.Amount
			}
			if e.From == address {
				if found, state := r.lookup(r.idOf(address), seq); found != e.Transfer || state != seqCommitted {
					t.Fatalf("seq %d is %+v, but the history has %+v", seq, found, e)
				}
				balance, seq = balance+e.Amount, seq-1
			}
		}
	}
	if balance != s.opening[address] || seq != 0 {
		t.Fatalf("the history starts from %d at seq %d, want %d at 0", balance, seq, s.opening[address])
	}
}

func TestMembersConvergeInAnyOrder(t *testing.T) {
	var owners []owner
	for i := range 7 {
		owners = append(owners, newOwner(i))
	}
	var seen totals
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := newScenario(random, owners)
		balances, sent := s.model()
		first := s.play(t, random)
		for range 6 {
			r := s.play(t, random)
			for _, o := range owners {
				if a := r.account(o.Address); a.balance != balances[o.Address] || a.sent != sent[o.Address] {
					t.Fatalf("seed %d: an account has %d after %d transfers, want %d after %d", seed, a.balance, a.sent, balances[o.Address], sent[o.Address])
				}
				s.checkHistory(t, r, o.Address)
			}
			if r.digest() != first.digest() || r.discarded != first.discarded {
				t.Fatalf("seed %d: two members differ", seed)
			}
			seen.committed, seen.held, seen.discarded, seen.tail = seen.committed+r.committed, seen.held+r.held, seen.discarded+r.discarded, seen.tail+r.tail
		}
	}
	if min(seen.committed, seen.held, seen.discarded, seen.tail) < 500 {
		t.Errorf("the scenarios are too tame: %+v", seen)
	}
}
