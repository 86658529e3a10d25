package audit

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"
)

// cheated is a world in which m0 has played a cheat in its second segment.
func cheated(c cheat, seed uint64) *world {
	w := newWorld(8, 2, seed)
	culprit := w.members[0]
	culprit.write("m3 hello")
	w.members[1].write("m0 hello")
	culprit.receive(1)
	culprit.post(c.play(culprit.author, culprit.nextLetters(nil, nil)[0]).encode())
	w.settle(1)
	return w
}

func TestEveryCheatIsExposedEverywhere(t *testing.T) {
	for name, c := range cheats {
		for seed := range uint64(3) {
			w := cheated(c, seed)
			outsider := must(newRules(newKeys(8, 1), relaySpec))
			for _, m := range w.members[1:] {
				m.crash()
				v, found := m.verdict(0)
				if !found || len(m.exposed) != 1 || v.Fault != c.want {
					t.Fatalf("%s: m%d has exposed %d members, and m0 for %q", name, m.self, len(m.exposed), v.Fault)
				}
				if e, err := outsider.judge(v.Proof); err != nil || e.String() != v.String() {
					t.Errorf("%s: offline, the proof gives %v and %v", name, e, err)
				}
				if suspects := m.suspects(w.now.Add(time.Hour)); len(suspects) > 0 {
					t.Errorf("%s: m%d suspects %v", name, m.self, suspects)
				}
			}
		}
	}
}

func TestAFalseFirstStateIsExposed(t *testing.T) {
	for number, snapshot := range map[uint64]string{1: "7", 2: "not a number", 3: "boom"} {
		w := newWorld(2, 1, 0)
		s := &segment{head: head{number: number}, checkpoint: append([]byte{0}, snapshot...)}
		w.rules.seal(s, w.members[0])
		if e, err := w.rules.judge(s.encode()); err != nil || e.Fault != FalseCheckpoint {
			t.Errorf("%q: got %v and %v", snapshot, e, err)
		}
	}
}

func TestAProofHoldsOnlyAsItIs(t *testing.T) {
	otherSpec := relaySpec
	otherSpec.Name = "relay 2"
	for _, name := range []string{"a changed output", "another past"} {
		w := cheated(cheats[name], 0)
		v, _ := w.members[1].verdict(0)
		for i := range v.Proof {
			damaged := slices.Clone(v.Proof)
			damaged[i] ^= 1
			if _, err := w.rules.judge(damaged); !errors.Is(err, ErrNoProof) {
				t.Errorf("%s: damage at byte %d gives %v", name, i, err)
			}
		}
		for _, other := range []*rules{must(newRules(newKeys(8, 2), relaySpec)), must(newRules(w.keys, otherSpec))} {
			if _, err := other.judge(v.Proof); !errors.Is(err, ErrNoProof) {
				t.Errorf("%s: another cluster or spec gives %v", name, err)
			}
		}
	}
}

// slander has a faulty member make something of a correct member's segments.
func slander(w *world, liar, victim *member) {
	pick := func(m *member) *segment {
		for {
			if s, ok := w.rules.openSegment(m.sent[w.random.IntN(len(m.sent))].data); ok {
				return s
			}
		}
	}
	s, other := pick(victim), pick(w.members[2+w.random.IntN(len(w.members)-2)])
	proof := s.encode()
	switch w.random.IntN(6) {
	case 0:
		proof[w.random.IntN(len(proof))]++
	case 1:
		s.end[0]++
		w.rules.seal(s, liar)
		proof = s.encode()
	case 2:
		proof = headsProof(&s.head, &other.head)
	case 3:
		proof = headsProof(&s.head, &pick(victim).head)
	case 4:
		s.body = other.body
		proof = s.encode()
	}
	if _, err := w.rules.judge(proof); err == nil {
		panic("a slander passes for a proof")
	}
	liar.post(proof)
	liar.post(w.rules.encodeAccusation(accusation{victim.self, proof}, liar))
}

func TestACorrectMemberIsNeverExposed(t *testing.T) {
	for seed := range uint64(8) {
		w := newWorld(7, 3, seed)
		liars, correct, inputs := w.members[:2], w.members[2:], 0
		for _, m := range correct {
			m.write("hello")
			inputs++
		}
		for range 150 {
			m := correct[w.random.IntN(len(correct))]
			switch w.random.IntN(8) {
			case 0:
				m.write(fmt.Sprintf("m%d m%d hello", 2+w.random.IntN(5), 2+w.random.IntN(5)))
				inputs += 3
			case 1:
				slander(w, liars[w.random.IntN(2)], m)
			case 2:
				m.save()
			case 3:
				m.crash()
			case 4:
				m.write()
			default:
				for source := w.random.IntN(len(w.members)); w.random.IntN(8) > 0 && m.receive(source); {
				}
			}
		}
		w.settle(2)
		for _, m := range correct {
			if suspects := m.suspects(w.now.Add(time.Hour)); len(m.exposed)+len(suspects) > 0 {
				t.Fatalf("seed %d: m%d has exposed %v, and suspects %v", seed, m.self, m.exposed, suspects)
			}
			inputs -= m.author.machine.(*relay).count
		}
		if inputs != 0 {
			t.Errorf("seed %d: %d inputs were lost", seed, inputs)
		}
	}
}

func TestASilentMemberIsOnlySuspected(t *testing.T) {
	w := newWorld(4, 2, 0)
	expect := func(age time.Duration, want ...string) {
		t.Helper()
		for _, m := range w.members[1:] {
			if got := m.suspects(w.now.Add(-age)); !slices.Equal(got, want) || len(m.exposed) > 0 {
				t.Errorf("m%d suspects %v, want %v; it has exposed %v", m.self, got, want, m.exposed)
			}
		}
	}
	w.members[1].write("m0 one", "m0 two", "m2 three")
	w.settle(1)
	w.now = w.now.Add(time.Minute)
	expect(time.Hour)
	expect(time.Second, "m0")

	// Taking one letter of the two does not clear it.
	w.members[0].receive(1)
	w.members[0].write()
	w.settle(1)
	expect(time.Second, "m0")
	w.settle(0)
	expect(time.Second)

	// Nor can it hide a segment, and go on from the one after.
	w.members[0].write("hidden")
	w.members[0].sent = w.members[0].sent[:len(w.members[0].sent)-1]
	w.members[0].write("m1 after")
	w.settle(1)
	if expect(time.Hour, "m0"); w.members[1].author.counts[0].taken > 0 {
		t.Error("an output from beyond the gap was taken in")
	}
}

func TestTheWorkFollowsTheCommitteeNotTheCluster(t *testing.T) {
	const segments, witnesses = 20, 3
	for _, members := range []int{8, 64} {
		w := newWorld(members, witnesses, 0)
		own := 0
		for range segments {
			w.members[0].write("hello")
			if sent := w.members[0].sent; slices.Contains(sent[len(sent)-1].witnesses, 0) {
				own++
			}
		}
		w.settle(0)
		replays := 0
		for _, m := range w.members {
			replays += int(m.replayed)
		}
		if replays != segments*witnesses-own {
			t.Errorf("%d members made %d replays of %d segments", members, replays, segments)
		}
	}
}

func TestFalseAccusationsCostOneReplay(t *testing.T) {
	w, machines := newWorld(3, 0, 0), 0
	w.members[1].write("hello")
	w.rules.New = func(string) Machine { machines++; return new(relay) }
	for liar := w.members[0]; len(liar.sent) < 50; {
		liar.post(w.rules.encodeAccusation(accusation{1, w.members[1].sent[0].data}, liar))
	}
	if w.settle(2); machines != 1 {
		t.Errorf("%d replays", machines)
	}
}
