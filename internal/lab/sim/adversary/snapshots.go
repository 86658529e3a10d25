package adversary

import (
	"math"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// Retention is chaos, with laggards that stay away past the retention, crashes at each
// step of it, and faulty members that serve snapshots badly.
func Retention(w *sim.World) {
	random := w.Random()
	if random.IntN(2) == 0 {
		Chaos(w)
	} else {
		recruit(w, random.IntN(w.Cluster().Faults+1))
	}
	for _, upset := range []sim.Adversary{forgeSnapshots, replaySnapshots, stallSnapshots, disownStates, urgeCheckpoints, stumbleOverSnapshots, stumbleOverSnapshots} {
		if random.IntN(2) == 0 {
			upset(w)
		}
	}
	for range 1 + random.IntN(2) {
		stayAway(w)
	}
}

// stayAway keeps a member down, or cut off, for several epochs.
func stayAway(w *sim.World) {
	random, sleeper := w.Random(), anyCorrect(w)
	from, cutOff := wire.Epoch(random.IntN(4)), random.IntN(3) == 0
	until := from + wire.Epoch(4+random.IntN(8))
	leave := func() {
		if cutOff {
			w.Partition([]wire.MemberID{sleeper})
		} else {
			w.Crash(sleeper)
		}
	}
	if from == 0 {
		w.At(upTo(w, 8), leave)
	}
	w.OnEpoch(func(epoch *cluster.Cluster) {
		switch {
		case epoch.Epoch == from:
			w.At(w.Now()+upTo(w, 8), leave)
		case epoch.Epoch == until && cutOff:
			w.Heal()
		case epoch.Epoch == until:
			w.Restart(sleeper)
		}
	})
}

func retentionIn(m wire.Message) snapshot.Message {
	if m.Kind != wire.KindRetention {
		return nil
	}
	decoded, _ := snapshot.Decode(m.Body)
	return decoded
}

// forgeSnapshots says that all is pruned, offers a part that only faulty members have
// signed, vouches for other hashes, and spoils chunks.
func forgeSnapshots(w *sim.World) {
	forged := func(name string) snapshot.Label {
		writer := snapshot.NewWriter(name, max(w.Cluster().Epoch, 1), nil)
		empty, _ := writer.Finish()
		return empty.Label
	}
	w.Overhear(func(from, to wire.MemberID, m wire.Message) {
		if m.Kind == wire.KindStanding {
			w.Forge(to, from, snapshot.Frame(&snapshot.Offer{Floor: math.MaxUint32}), 0)
		}
		if ask, is := retentionIn(m).(*snapshot.AskOffer); is {
			offer := &snapshot.Offer{Floor: math.MaxUint32, Label: forged(ask.Name)}
			for _, signer := range slices.Repeat(faultyIn(w, w.Cluster()), 2) {
				offer.Signatures = append(offer.Signatures, cluster.Signature{Member: signer, Signature: offer.Label.Sign(w.Cluster(), w.Key(signer))})
			}
			offer.Signatures = append(offer.Signatures, cluster.Signature{Member: from})
			w.Forge(to, from, snapshot.Frame(offer), 0)
		}
	})
	w.Censor(func(from, to wire.MemberID, m wire.Message) bool {
		switch said := retentionIn(m).(type) {
		case *snapshot.Chunk:
			if said.Data = slices.Clone(said.Data); len(said.Data) > 0 {
				said.Data[w.Random().IntN(len(said.Data))] ^= 1
			}
			w.Forge(from, to, snapshot.Frame(said), 0)
		case *snapshot.Voucher:
			said.Label.Hash[0] ^= 1
			said.Signature = said.Label.Sign(w.Cluster(), w.Key(from))
			w.Forge(from, to, snapshot.Frame(said), 0)
		case *snapshot.Offer:
			return said.Floor == 0
		default:
			return true
		}
		return false
	})
}

// replaySnapshots answers at once with the oldest true offers that it has heard.
func replaySnapshots(w *sim.World) {
	var old []*snapshot.Offer
	w.OnSend(func(_ wire.MemberID, m wire.Message) {
		if offer, is := retentionIn(m).(*snapshot.Offer); is && len(offer.Signatures) > 0 && len(old) < replayed {
			old = append(old, offer)
		}
	})
	w.OnEpoch(func(*cluster.Cluster) {
		for _, from := range faultyIn(w, w.Cluster()) {
			w.Forge(from, anyCorrect(w), snapshot.Frame(&snapshot.AskOffer{}), 0)
		}
	})
	w.Overhear(func(from, to wire.MemberID, m wire.Message) {
		if _, is := retentionIn(m).(*snapshot.AskOffer); is {
			for _, offer := range old {
				w.Forge(to, from, snapshot.Frame(offer), 0)
			}
		}
	})
}

// stallSnapshots offers parts, and then sends their chunks late or never. It signs nothing.
func stallSnapshots(w *sim.World) {
	w.Censor(func(from, to wire.MemberID, m wire.Message) bool {
		switch retentionIn(m).(type) {
		case *snapshot.Chunk:
			if w.Random().IntN(2) == 0 {
				w.Forge(from, to, m, w.Config().Timing.MinTimeout/4)
			}
		case *snapshot.Checkpoint, *snapshot.Voucher, *snapshot.Evidence:
		default:
			return true
		}
		return false
	})
}

// disownStates signs for the core's parts at once, and claims to run no application.
func disownStates(w *sim.World) {
	w.Overhear(func(from, to wire.MemberID, m wire.Message) {
		if asked, is := retentionIn(m).(*snapshot.Voucher); is && asked.Ask {
			var answer snapshot.Message = &snapshot.Disclaimer{Name: asked.Label.Name}
			if asked.Label.Name == snapshot.Core {
				answer = &snapshot.Voucher{Label: asked.Label, Signature: asked.Label.Sign(w.Cluster(), w.Key(to))}
			}
			w.Forge(to, from, snapshot.Frame(answer), 0)
		}
	})
	w.Censor(func(_, _ wire.MemberID, m wire.Message) bool {
		said, is := retentionIn(m).(*snapshot.Voucher)
		return !is || said.Label.Name == snapshot.Core
	})
}

// urgeCheckpoints signs for the end of each epoch as it begins.
func urgeCheckpoints(w *sim.World) {
	w.OnEpoch(func(epoch *cluster.Cluster) {
		for _, from := range faultyIn(w, epoch) {
			if change := epoch.NewCheckpoint(); change.Sign(epoch, w.Key(from)) == nil {
				for _, to := range w.Correct() {
					w.Forge(from, to, snapshot.Frame(&snapshot.Checkpoint{Ends: epoch.Epoch, Signature: change.Signatures[0].Signature}), upTo(w, 8))
				}
			}
		}
	})
}

// stumbleOverSnapshots cuts a member's power about when it sends one kind of message
// about retention.
func stumbleOverSnapshots(w *sim.World) {
	random := w.Random()
	kind, passes := byte(1+random.IntN(7)), random.IntN(8)
	w.OnSend(func(from wire.MemberID, m wire.Message) {
		if m.Kind == wire.KindRetention && m.Body[0] == kind {
			if passes--; passes == -1 {
				cutPower(w, from, w.Now()+upTo(w, 4), upTo(w, 16))
			}
		}
	})
}
