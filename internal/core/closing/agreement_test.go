package closing

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

var schedules = flag.Uint64("schedules", 150, "random schedules of the agreement")

const (
	traitor     = wire.MemberID(0)
	wildRounds  = 5
	calmRounds  = 4
	noneDecided = ""
)

// assembly is three correct members and a traitor, who also runs the network.
type assembly struct {
	*rig
	random *rand.Rand
	voters []*voter
	said   []utterance
	// prepared holds the correct members' PREPAREs, and commits counts their COMMITs.
	prepared map[ballot][]cluster.Signature
	commits  map[ballot]int
	cast     map[voteKey]string
	forged   map[voteKey]map[string]*Vote
}

type utterance struct {
	from wire.MemberID
	Message
}

type voteKey struct {
	member wire.MemberID
	commit bool
	round  uint32
}

// In each round the traitor picks who hears what, shows any lock that it can complete,
// and restarts members. No two decisions may ever be certifiable. Once the network is
// timely, one must be made, though the traitor goes on.
func TestAnyScheduleAgreesAndATimelyOneDecides(t *testing.T) {
	r, forged, contested := newRig(t, 4), map[voteKey]map[string]*Vote{}, 0
	for seed := range *schedules {
		a := &assembly{
			rig: r, random: rand.New(rand.NewPCG(seed, 0)), voters: []*voter{r.voter(1), r.voter(2), r.voter(3)},
			prepared: map[ballot][]cluster.Signature{}, commits: map[ballot]int{}, cast: map[voteKey]string{}, forged: forged,
		}
		round := uint32(0)
		for ; round < wildRounds; round++ {
			a.playRound(round, 0.5+a.random.Float64()/2)
		}
		for ; slices.ContainsFunc(a.voters, func(v *voter) bool { return v.decided() == noneDecided }); round++ {
			if round == wildRounds+calmRounds {
				t.Fatalf("seed %d: no decision in %d timely rounds", seed, calmRounds)
			}
			a.playRound(round, 1)
		}
		cert, _ := a.voters[0].Decided()
		if _, err := r.cluster.Follow(cert); err != nil || len(a.certifiable()) != 1 {
			t.Fatalf("seed %d: certificates can be made for %v (%v)", seed, a.certifiable(), err)
		}
		if len(a.locks("x")) > 0 && len(a.locks("y")) > 0 {
			contested++
		}
	}
	if contested < int(*schedules)/20 {
		t.Errorf("only %d schedules had locks on both decisions", contested)
	}
}

func (a *assembly) anyName() string { return []string{"x", "y"}[a.random.IntN(2)] }

// playRound delivers each message with the given chance. The traitor helps only while
// that is under 1.
func (a *assembly) playRound(round uint32, chance float64) {
	for _, v := range a.voters {
		if chance < 1 && a.random.IntN(6) == 0 {
			a.say(v, v.restart())
		}
		for _, other := range a.voters {
			a.tell(v, other.self, &Wish{round})
		}
	}
	a.spread(chance)
	if leader := Leader(a.cluster, round); leader == traitor {
		for _, v := range a.voters {
			name := a.anyName()
			a.tell(v, traitor, a.proposal(round, name, a.anyLock(name)))
		}
	} else {
		v := a.voters[leader-1]
		a.say(v, v.do(func(out *Outbox) { _ = v.Propose(out, a.decisions[a.anyName()], nil) }))
	}
	for range 3 {
		for _, v := range a.voters {
			if l := a.anyLock(a.anyName()); l != nil && a.random.IntN(2) == 0 && (chance == 1 || a.random.IntN(2) == 0) {
				a.tell(v, traitor, l)
			}
			if p := v.Proposal(); p != nil && chance < 1 && a.random.IntN(3) == 0 {
				a.tell(v, traitor, a.forge(a.random.IntN(3) == 0, round, a.decisionName(p.Decision)))
			}
		}
		a.spread(chance)
	}
}

func (a *assembly) forge(commit bool, round uint32, name string) *Vote {
	key := voteKey{traitor, commit, round}
	if a.forged[key] == nil {
		a.forged[key] = map[string]*Vote{"x": a.vote(traitor, commit, round, "x"), "y": a.vote(traitor, commit, round, "y")}
	}
	return a.forged[key][name]
}

// spread passes on what has been said so far. Members back whatever they are free to.
func (a *assembly) spread(chance float64) {
	said := a.said
	a.said = nil
	for _, v := range a.voters {
		for _, u := range said {
			if u.from != v.self && a.random.Float64() < chance {
				a.tell(v, u.from, u.Message)
			}
		}
		a.say(v, v.do(v.Back))
	}
}

func (a *assembly) tell(v *voter, from wire.MemberID, m Message) {
	if from == v.self {
		return
	}
	sends, err := v.receive(from, m)
	if err != nil {
		a.t.Fatal(err)
	}
	a.say(v, sends)
}

func (a *assembly) say(v *voter, sends []Message) {
	for _, m := range sends {
		a.said = append(a.said, utterance{v.self, m})
		vote, isVote := m.(*Vote)
		if !isVote {
			continue
		}
		key, b := voteKey{v.self, vote.Commit, vote.Round}, vote.ballot()
		if a.cast[key] != "" {
			a.t.Fatalf("a second vote: %+v", key)
		}
		if a.cast[key] = a.nameOf(vote.Next); vote.Commit {
			a.commits[b]++
		} else {
			a.prepared[b] = append(a.prepared[b], cluster.Signature{Member: v.self, Signature: vote.Signature})
		}
	}
}

// locks lists the rounds in which the traitor can complete one.
func (a *assembly) locks(name string) (rounds []uint32) {
	for round := range uint32(wildRounds + calmRounds) {
		if len(a.prepared[ballot{round, a.ids[name]}])+1 >= a.cluster.Quorum() {
			rounds = append(rounds, round)
		}
	}
	return rounds
}

// anyLock may be nil.
func (a *assembly) anyLock(name string) *Lock {
	rounds := a.locks(name)
	if len(rounds) == 0 {
		return nil
	}
	round := rounds[max(a.random.IntN(len(rounds)), a.random.IntN(len(rounds)))]
	own := cluster.Signature{Member: traitor, Signature: a.forge(false, round, name).Signature}
	return &Lock{Round: round, Decision: a.decisions[name], Prepares: append(slices.Clone(a.prepared[ballot{round, a.ids[name]}][:2]), own)}
}

func (a *assembly) certifiable() map[string]bool {
	names := map[string]bool{}
	for b, count := range a.commits {
		if count+1 >= a.cluster.Quorum() {
			names[a.nameOf(b.next)] = true
		}
	}
	return names
}

func TestVotesOfOneMemberTakeNoMoreRoomWithTime(t *testing.T) {
	v := newRig(t, 4).voter(3)
	for round := range uint32(1000) {
		v.OnVote(new(Outbox), 0, &Vote{Round: round, Next: [32]byte{byte(round)}})
	}
	if len(v.prepares.counts) != 1 {
		t.Errorf("%d ballots are kept", len(v.prepares.counts))
	}
}

func TestDamagedRecordIsRefused(t *testing.T) {
	r := newRig(t, 4)
	v := r.voter(3)
	if _, err := v.receive(0, r.lock(0, "x", 0, 1, 2)); err != nil {
		t.Fatal(err)
	}
	altered := slices.Clone(v.stored)
	altered[len(altered)/2]++
	for _, record := range [][]byte{nil, {recordVersion + 1, 0}, v.stored[:len(v.stored)-1], altered} {
		if NewAgreement(r.cluster, 3, r.keys[3]).Restore(record) == nil {
			t.Errorf("it restores %x", record)
		}
	}
}
