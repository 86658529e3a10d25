package adversary

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

const (
	// LargeBody is what drain has correct sources send now and then, so that there
	// is something worth asking for.
	LargeBody = 64 << 10
	// junkInstances bounds how many the gang signs, and so the simulator's memory.
	junkInstances = 96
)

func prepareDrain(config *sim.Config) error {
	config.Load.Large = min(LargeBody, config.Params.MaxMessageBytes)
	return Hurry(config, 1, 3)
}

// drain spends correct members' bandwidth, disk and time. It asks in some ways, and
// misuses its own stream in at most one.
func drain(g gang) {
	if len(g.members) == 0 {
		return
	}
	for _, tactic := range some(g.World, []func(gang){reorder, flap, pester}) {
		tactic(g)
	}
	[]func(gang){func(gang) {}, litter, haunt, squat}[g.Random().IntN(4)](g)
}

// reorder asks again and again for the largest body that it has seen, in every way.
func reorder(g gang) {
	var largest wire.Message
	g.Overhear(func(from, to wire.MemberID, m wire.Message) {
		if m.Kind == wire.KindNotify && g.has(to) && !g.Faulty(from) && (largest.Payload == nil || len(m.Body) > len(largest.Body)) {
			largest = m
		}
	})
	kind := []wire.Kind{wire.KindAskRange, wire.KindAskBody}[g.Random().IntN(2)]
	g.Every(g.costlyPeriod(), func() {
		ask := wire.Message{Kind: kind, Source: largest.Source, Number: largest.Number, Digest: largest.Digest}
		if kind == wire.KindAskRange {
			ask.Payload = &wire.Payload{Count: 1 + g.Random().IntN(4)}
		}
		for range 4 {
			g.Forge(g.members[0], largest.Source, ask, upTo(g.World, 8))
		}
	})
}

// flap drops and remakes its link to a source whose instance is open, and asks for
// the NOTIFY each time.
func flap(g gang) {
	var lastAt time.Duration
	g.Overhear(func(from, to wire.MemberID, m wire.Message) {
		if m.Kind != wire.KindNotify || to != g.members[0] || g.Faulty(from) || g.Over() || len(m.Body) < LargeBody || g.Now() < lastAt {
			return
		}
		lastAt = g.Now() + g.shortestTimeout()
		for range 64 {
			g.Reconnect(to, from)
			g.Forge(to, from, wire.Message{Kind: wire.KindAskNotify, Source: from, Number: m.Number}, 0)
		}
	})
}

// pester sends the short requests that cost a look at the disk, about the very
// instances that are being written.
func pester(g gang) {
	asks := []wire.Kind{wire.KindAskDigests, wire.KindAskHeader, wire.KindRecoverNone, wire.KindAskHello}
	g.Overhear(func(from, to wire.MemberID, m wire.Message) {
		if m.Kind != wire.KindNotify || to != g.members[0] || g.Faulty(from) || g.Over() || m.Number > actsPerSiege {
			return
		}
		for range 8 {
			ask := wire.Message{Kind: asks[g.Random().IntN(2)*g.Random().IntN(len(asks))], Source: from, Number: m.Number}
			g.Forge(to, from, ask, upTo(g.World, 5))
		}
	})
}

// litter publishes notes that mean nothing, which no user ever sees.
func litter(g gang) {
	silent(g)
	note, number := make([]byte, 128<<10), uint64(0)
	note[0] = byte(g.Random().IntN(5))
	g.Every(max(g.Config().Siege/junkInstances, g.shortestTimeout()/4), func() {
		number++
		binary.BigEndian.PutUint64(note[len(note)-8:], number)
		g.broadcast(g.sign(wire.Header{Source: g.members[0], Number: number}, new(wire.Batch).Body([][]byte{note}), nil), 0)
	})
}

// haunt tells each member another story for a whole window, so that none can be
// delivered, and is never heard from again.
func haunt(g gang) {
	silent(g)
	for _, source := range g.leaders() {
		for number := range uint64(min(g.Cluster().Window, 2)) {
			for _, to := range g.Correct() {
				g.notify(g.sign(wire.Header{Source: source, Number: number + 1}, bodyOf(fmt.Sprint("for ", to)), nil), to, 0)
			}
		}
	}
}

// squat leaves out its first instance, so that the bodies behind it stay open for
// ever, and keeps sending more.
func squat(g gang) {
	silent(g)
	body, number := bodyOf(string(make([]byte, 8<<10))), uint64(1)
	g.Every(g.costlyPeriod(), func() {
		if number++; number <= 2*engine.Horizon(g.Cluster().Window) {
			g.broadcast(g.sign(wire.Header{Source: g.members[0], Number: number}, body, nil), 0)
		}
	})
}
