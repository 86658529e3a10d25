package adversary

import (
	"math"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// replayed is how many old messages a gang keeps, to say again in the next epoch.
const replayed = 24

// upsetChanges is what chaos adds in a run that has changes.
func upsetChanges(w *sim.World) {
	random := w.Random()
	if random.IntN(4) > 0 {
		conspire(w, []manner{mute, twoFaced, twoFaced, ambushing}[random.IntN(4)])
	}
	for _, upset := range []sim.Adversary{linger, noShow, stumble, stumble, oversleep, favourOne, delayClosing} {
		if random.IntN(3) == 0 {
			upset(w)
		}
	}
}

// linger goes on in each new epoch, with as many faulty members as that bears. Those
// who have left keep talking too. They repeat old messages, lie about epochs, and
// begin an attack on their own streams again.
func linger(w *sim.World) {
	var old []wire.Message
	w.OnSend(func(_ wire.MemberID, m wire.Message) {
		if len(old) < replayed {
			old = append(old, m)
		} else if at := w.Random().IntN(4 * replayed); at < replayed {
			old[at] = m
		}
	})
	w.OnEpoch(func(epoch *cluster.Cluster) {
		if id := anyCorrect(w); w.Bears(id) && !w.Over() {
			w.Corrupt(id)
		}
		g := gang{w, faultyIn(w, w.Cluster())}
		for id := range wire.MemberID(epoch.Slots()) {
			if w.Faulty(id) && !g.has(id) {
				g.members = append(g.members, id)
			}
		}
		for _, from := range g.members {
			to := anyCorrect(w)
			for _, m := range old {
				w.ForgeAsIs(from, to, m, upTo(w, 8))
				m.Epoch = epoch.Epoch
				w.ForgeAsIs(from, to, m, upTo(w, 8))
			}
			g.lieAboutEpochs(from, epoch)
		}
		w.At(w.Now()+upTo(w, 8), func() { []func(gang){equivocate, equivocate, withhold, badShares}[w.Random().IntN(4)](g) })
	})
}

// lieAboutEpochs claims to be far ahead, and shows a certificate that the gang alone has signed.
func (g gang) lieAboutEpochs(from wire.MemberID, epoch *cluster.Cluster) {
	cert := &cluster.Certificate{Decision: cluster.Decision{Ends: epoch.Epoch, EndsID: epoch.EpochID(), Change: epoch.NewCheckpoint(), Cut: make(cluster.Cut, epoch.Slots())}}
	next, err := epoch.After(&cert.Decision)
	if err != nil {
		return
	}
	for len(cert.Commits) < epoch.Quorum() {
		signer := g.members[len(cert.Commits)%len(g.members)]
		vote := (&closing.Vote{Commit: true, Next: next.EpochID()}).Sign(epoch, g.Key(signer))
		cert.Commits = append(cert.Commits, cluster.Signature{Member: signer, Signature: vote.Signature})
	}
	for _, to := range g.Correct() {
		g.Forge(from, to, wire.Message{Kind: wire.KindStanding, Number: math.MaxUint32 >> g.Random().IntN(32), Payload: new(wire.Payload)}, upTo(g.World, 8))
		g.Forge(from, to, wire.Message{Kind: wire.KindCertificate, Payload: &wire.Payload{Body: cert.Append(wire.AppendBytes(nil, nil))}}, upTo(g.World, 8))
	}
}

// noShow keeps new keys from ever starting, where the cluster bears that.
func noShow(w *sim.World) {
	w.OnEpoch(func(epoch *cluster.Cluster) {
		for _, id := range epoch.Roll() {
			if epoch.Members[id].Keyed == epoch.Epoch && w.Bears(id) {
				silent(corrupt(w, []wire.MemberID{id}))
			}
		}
	})
}

// The steps of closing, as stepOf tells them apart.
const (
	sealing = iota
	stating
	proposing
	preparing
	committing
	wishing
	learning
	fetching
	closingSteps
	noStep = -1
)

func stepOf(m wire.Message) int {
	switch m.Kind {
	case wire.KindStanding, wire.KindCertificate:
		return learning
	case wire.KindAskLinks, wire.KindAskCertificate:
		return fetching
	case wire.KindClosing:
	default:
		return noStep
	}
	switch said := m.Decoded.(type) {
	case *closing.Due:
		return sealing
	case *closing.Statement:
		return stating
	case *closing.Proposal:
		return proposing
	case *closing.Vote:
		if said.Commit {
			return committing
		}
		return preparing
	case *closing.Wish, *closing.Lock:
		return wishing
	}
	return noStep
}

// stumble cuts the power when a member takes one step of closing, or within a hop:
// its own, that of a few, or everyone's.
func stumble(w *sim.World) {
	random := w.Random()
	step, passes, reach := random.IntN(closingSteps), random.IntN(w.Cluster().Size()), random.IntN(3)
	w.OnSend(func(from wire.MemberID, m wire.Message) {
		if stepOf(m) != step {
			return
		}
		if passes--; passes != -1 {
			return
		}
		at, pause := w.Now()+time.Duration(random.IntN(2))*upTo(w, 1), upTo(w, 16)
		for member, heads := range coins(w) {
			if id := wire.MemberID(member); id == from || reach == 2 || (reach == 1 && heads) {
				cutPower(w, id, at, pause)
			}
		}
	})
}

// oversleep keeps one member down until the last change is made, or the disorder ends.
func oversleep(w *sim.World) {
	sleeper := anyCorrect(w)
	w.At(upTo(w, 8), func() { w.Crash(sleeper) })
	w.OnEpoch(func(epoch *cluster.Cluster) {
		if int(epoch.Epoch) >= len(w.Config().Changes) {
			w.Restart(sleeper)
		}
	})
}

// favourOne lets one member alone deliver, on as few votes as will do, and keeps its
// word from the rest. The cut must then hold what they have not delivered.
func favourOne(w *sim.World) {
	correct := w.Correct()
	w.Random().Shuffle(len(correct), func(i, j int) { correct[i], correct[j] = correct[j], correct[i] })
	c, g := w.Cluster(), gang{w, faultyIn(w, w.Cluster())}
	needed, last := c.Quorum(), []wire.Kind{wire.KindValidate, wire.KindFallbackReady}
	if c.Rounds == 1 {
		needed, last = min(needed+c.Faults, c.Size()), everyVote
	}
	favourite, deaf := correct[0], correct[min(max(needed-len(g.members), 1), len(correct)):]
	w.OnSend(func(from wire.MemberID, m wire.Message) {
		if m.Kind == wire.KindNotify && m.Epoch == 0 && !w.Calm() && !w.Faulty(from) && m.Number <= 2 {
			v := value{header: m.Header, digest: m.Digest}
			g.back(v, favourite, everyVote...)
			for _, to := range correct[1 : len(correct)-len(deaf)] {
				g.back(v, to, slices.DeleteFunc(slices.Clone(everyVote), func(kind wire.Kind) bool { return slices.Contains(last, kind) })...)
			}
		}
	})
	w.Delay(func(from, to wire.MemberID, m wire.Message) time.Duration {
		ofInstance := m.Kind <= wire.KindReply
		if m.Epoch == 0 && to != favourite && (ofInstance && slices.Contains(deaf, to) || slices.Contains(last, m.Kind) || (from == favourite && m.Kind >= wire.KindReply)) {
			return w.Config().Disorder - w.Now()
		}
		return 0
	})
}

// delayClosing holds one step's messages back from some members, for about a round.
func delayClosing(w *sim.World) {
	random, timeout := w.Random(), w.Config().Timing.MinTimeout
	step, victims := random.IntN(closingSteps), coins(w)
	w.Delay(func(_, to wire.MemberID, m wire.Message) time.Duration {
		if !victims[to] || stepOf(m) != step {
			return 0
		}
		return time.Duration(4 * random.Float64() * float64(timeout))
	})
}
