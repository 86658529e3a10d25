package rotation

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/adversary"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

// ledger follows every secret from the outside.
type ledger struct {
	isSecret map[checker.ID]bool
	// delivered lists each member's secrets, in the order that it got them live.
	delivered map[wire.MemberID][]checker.ID
	// opened is, for each secret, the most secrets of correct members that had followed
	// it at any correct member, when one first let out its key or a share.
	opened map[checker.ID]int
	copies map[checker.ID]map[checker.ID]bool // the instances that carried its key
	shared bool
}

func watch(l lab) *ledger {
	book := &ledger{delivered: map[wire.MemberID][]checker.ID{}, isSecret: map[checker.ID]bool{}, opened: map[checker.ID]int{}, copies: map[checker.ID]map[checker.ID]bool{}}
	const keyNote, revealMessage = 3, 1
	open := func(data []byte) checker.ID {
		id := checker.ID{Source: binary.BigEndian.Uint16(data[1:]), Number: binary.BigEndian.Uint64(data[3:])}
		if _, known := book.opened[id]; !known {
			book.opened[id] = math.MaxInt
			// Later, because a step reports its deliveries after its messages.
			l.At(l.Now(), func() {
				book.opened[id] = 0
				for _, log := range book.delivered {
					if at := slices.Index(log, id); at >= 0 {
						younger := slices.DeleteFunc(slices.Clone(log[at+1:]), func(id checker.ID) bool { return l.Faulty(id.Source) })
						book.opened[id] = max(book.opened[id], len(younger))
					}
				}
			})
		}
		return id
	}
	l.OnSend(func(from wire.MemberID, m wire.Message) {
		switch carrier := (checker.ID{Source: m.Source, Number: m.Number}); {
		case l.Faulty(from):
		case m.Kind == wire.KindBeacon && m.Body[0] == revealMessage:
			book.shared = true
			open(m.Body)
		case m.Kind == wire.KindNotify:
			book.isSecret[carrier] = m.Header.Commitment != nil
			for _, note := range wire.Notes(m.Body) {
				if note[0] == keyNote {
					id := open(note)
					if book.copies[id] == nil {
						book.copies[id] = map[checker.ID]bool{}
					}
					book.copies[id][carrier] = true
				}
			}
		}
	})
	l.OnDeliver(func(member wire.MemberID, d engine.Delivery) {
		if id := (checker.ID{Source: d.Source, Number: d.Number}); book.isSecret[id] && d.Path != protocol.CaughtUp && !l.Faulty(member) {
			book.delivered[member] = append(book.delivered[member], id)
		}
	})
	return book
}

func (book *ledger) expectHiddenUntil(l lab, delay int) {
	l.t.Helper()
	if len(book.opened) < 10 {
		l.t.Errorf("only %d secrets were opened", len(book.opened))
	}
	for id, age := range book.opened {
		if age < delay {
			l.t.Errorf("the secret of %v was let out after only %d secrets of correct members", id, age)
		}
	}
}

// The paper's three propositions, on both paths: members agree on each secret, all
// get it if one does, and it stays hidden until age δ.
func TestSecretsAreAgreedCompleteAndHidden(t *testing.T) {
	for _, byWitnesses := range []bool{false, true} {
		config := quick(t, 7, 2, 16)
		config.Params.WitnessReveal = byWitnesses
		l := start(t, config)
		book := watch(l)
		l.expectAgreement(20 * time.Second)
		book.expectHiddenUntil(l, 16)
		copies := 0
		for _, carriers := range book.copies {
			copies += len(carriers)
		}
		// Those within 1.5δ of the end, and the 2 in 7 that the clock leaves out, are pending.
		if steps := int(l.status(0).Beacon.Steps); steps < len(book.delivered[0])-40 || book.shared != byWitnesses || 10*copies > 11*len(book.copies) {
			t.Errorf("by witnesses %v: %d steps of %d secrets; shares sent: %v; %d copies of %d proofs", byWitnesses, steps, len(book.delivered[0]), book.shared, copies, len(book.copies))
		}
		l.finish()
	}
}

func TestWitnessesOpenTheSecretsOfACrashedSource(t *testing.T) {
	l := start(t, quick(t, 7, 2, 16))
	book := watch(l)
	l.run(3 * time.Second)
	for _, member := range []wire.MemberID{2, 5} {
		l.Corrupt(member)
		l.Silence(member)
	}
	l.run(25 * time.Second)
	l.expectAgreement(5 * time.Second)
	for number := range uint64(3) {
		if id := (checker.ID{Source: 2, Number: number + 1}); len(book.copies[id]) == 0 {
			t.Errorf("the secret of %v stayed hidden", id)
		}
	}
	l.finish()
}

func TestFloodOfSecretsOpensNoneEarly(t *testing.T) {
	config := quick(t, 7, 2, 16)
	config.Params.SecretInterval = 0 // so that no pace holds the flood back
	l := start(t, config)
	book := watch(l)
	for _, member := range []wire.MemberID{0, 1} {
		l.Corrupt(member)
		l.At(2*time.Second, func() { l.Offer(member, 100) })
	}
	l.run(15 * time.Second)
	book.expectHiddenUntil(l, 16)
	l.finish()
}

func TestMemberThatWasAwayReturnsToTheSameCommittees(t *testing.T) {
	for _, outage := range []time.Duration{2 * time.Second, 20 * time.Second} {
		config := quick(t, 7, 2, 24)
		config.Adversary = func(w *sim.World) {
			w.Corrupt(0)
			// It says that every secret is as old as can be.
			w.Censor(func(from, to wire.MemberID, m wire.Message) bool {
				const datesMessage = 3
				if m.Kind != wire.KindBeacon || m.Body[0] != datesMessage {
					return true
				}
				d := wire.NewDecoder(m.Body[1:])
				lie := binary.AppendUvarint([]byte{datesMessage}, d.Uvarint())
				for ; d.More(); d.Uvarint() {
					lie = binary.AppendUvarint(lie, 1<<40)
				}
				return !w.Forge(from, to, wire.Message{Kind: wire.KindBeacon, Payload: &wire.Payload{Body: lie}}, 0)
			})
		}
		l := start(t, config)
		book := watch(l)
		l.run(8 * time.Second)
		l.Crash(6)
		l.run(outage)
		l.Restart(6)
		l.run(3 * time.Second)
		l.expectAgreement(8 * time.Second)
		book.expectHiddenUntil(l, 24)
		l.finish()
	}
}

func TestWalkAndAgesSurviveARestartOfEveryMember(t *testing.T) {
	l := start(t, quick(t, 4, 1, 12))
	book := watch(l)
	l.run(12*time.Second + 30*time.Millisecond)
	before := l.status(0).Beacon
	for member := range wire.MemberID(4) {
		l.Crash(member)
	}
	l.run(time.Hour)
	for member := range wire.MemberID(4) {
		l.Restart(member)
	}
	if after := l.status(0).Beacon; before.Steps == 0 || after.Steps != before.Steps || !slices.Equal(after.Witnesses, before.Witnesses) {
		t.Errorf("before %+v, and after %+v", before, after)
	}
	l.expectAgreement(10 * time.Second)
	book.expectHiddenUntil(l, 12)
	if steps := l.status(0).Beacon.Steps; steps < before.Steps+35 {
		t.Errorf("40 more secrets gave %d more steps", steps-before.Steps)
	}
	l.finish()
}

func TestViewsDoNotDriftOverManyRotations(t *testing.T) {
	const delay, rotations = 20, 25
	config := quick(t, 10, 1, delay)
	config.Network.Jitter, config.Network.Reorder = 8*time.Millisecond, true
	l := start(t, config)
	for l.status(0).Beacon.Steps < delay*rotations {
		l.expectAgreement(20 * time.Second)
	}
	if result := l.finish(); result.OthersRecovered > 0 {
		t.Errorf("%d instances needed recovery", result.OthersRecovered)
	}
}

func TestOnlyCheatsAreConvicted(t *testing.T) {
	for attack, cheats := range map[string]bool{"equivocate": true, "bad-shares": true, "false-evidence": false, "withhold": false} {
		convictions := 0
		for seed := range uint64(4) {
			config := quick(t, 4, 1, 3)
			config.Adversary, _ = adversary.Named(attack)
			config.Seed = seed
			l := start(t, config)
			l.run(15 * time.Second)
			correct := l.Correct()
			convictions += len(l.status(correct[0]).Beacon.Convicted)
			l.Crash(correct[1])
			l.Restart(correct[1])
			for _, member := range correct {
				if !slices.Equal(l.status(member).Beacon.Convicted, l.status(correct[0]).Beacon.Convicted) {
					t.Errorf("%s, seed %d: the evidence did not reach m%d, or was not stored", attack, seed, member)
				}
			}
			l.finish() // which checks totality, and that no correct member is convicted
		}
		if (convictions > 0) != cheats {
			t.Errorf("%s: %d convictions", attack, convictions)
		}
	}
}
