package engine

import (
	"bytes"
	"maps"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Gathering what a cut rests on: the digests behind running hashes, and the bodies
// of the instances that it keeps.

// linksPerAnswer leaves room for the hash before them.
const linksPerAnswer = wire.MaxList - 1

type gathering struct {
	// asked says when each request for links may be repeated.
	asked map[linksRequest]instant
	// supplied counts the links that each peer has added.
	supplied map[wire.MemberID]uint64
	wanted   map[wire.Digest]*wantedBody
}

type linksRequest struct {
	tip  archive.Tip
	peer wire.MemberID
}

type wantedBody struct {
	retry
	askedAt instant
	// server was asked last, and turn is the place in a rotation over the holders.
	server wire.MemberID
	turn   int
}

// guessLinks takes the open instances for what others have delivered. That is nearly
// always right, and then nobody need be asked.
func (e *Engine) guessLinks(source wire.MemberID) {
	tip := e.log.Tip(source)
	for _, s := range e.streams[source].open {
		if s == nil || s.instance == nil {
			return
		}
		tip = e.epochs.links.Add(tip, s.instance.Values()[0].Digest)
	}
}

func askLinks(source wire.MemberID, tip archive.Tip, known uint64) wire.Message {
	return wire.Message{Kind: wire.KindAskLinks, Source: source, Number: tip.Length, Digest: tip.Hash, Payload: &wire.Payload{Count: int(min(tip.Length-known, linksPerAnswer))}}
}

// askUnshown also asks the leader, to whom alone a faulty author may have shown them.
func (e *Engine) askUnshown(c *closer, source wire.MemberID, unshown []closing.Unshown) {
	g := &c.gathering
	for _, u := range unshown {
		for _, peer := range [...]wire.MemberID{u.Author, closing.Leader(e.cluster, c.round.number)} {
			if request := (linksRequest{u.Tip, peer}); peer != e.self && e.now >= g.asked[request] {
				if g.asked == nil {
					g.asked, g.supplied = make(map[linksRequest]instant), make(map[wire.MemberID]uint64)
				}
				g.asked[request] = e.now + e.patience()
				e.send(peer, askLinks(source, u.Tip, e.log.Delivered(source)))
			}
		}
	}
}

func (e *Engine) onAskLinks(from wire.MemberID, m *wire.Message) {
	count := min(uint64(m.Count), m.Number-min(m.Number, e.log.Pruned(m.Source)), linksPerAnswer)
	if int(m.Source) >= len(e.streams) || count == 0 || !e.mayDraw(from) {
		return
	}
	tip := archive.Tip{Length: m.Number, Hash: m.Digest}
	before, digests := e.epochs.links.Back(tip, m.Number-count)
	if len(digests) == 0 && m.Number <= e.log.Delivered(m.Source) {
		var err error
		before, digests, err = archive.Links(e.journal.Reader(), m.Source, m.Number, int(count))
		e.journal.Fail(err)
	}
	if len(digests) == 0 {
		return
	}
	if after(before, digests) != tip {
		e.draw(from, len(digests)*len(tip.Hash))
		return
	}
	e.answer(from, wire.Message{Kind: wire.KindLinks, Source: m.Source, Number: m.Number, Digest: m.Digest, Payload: &wire.Payload{Digests: slices.Insert(digests, 0, before.Hash)}})
}

func after(tip archive.Tip, digests []wire.Digest) archive.Tip {
	for _, digest := range digests {
		tip = tip.Next(digest)
	}
	return tip
}

func (e *Engine) onLinks(from wire.MemberID, m *wire.Message) {
	tip, c, r := archive.Tip{Length: m.Number, Hash: m.Digest}, e.epochs.closer, e.remainderOf(m.Source)
	request := linksRequest{tip, from}
	if r != nil && r.goal() != tip || r == nil && (c == nil || c.gathering.asked[request] == 0) {
		return
	}
	count := uint64(max(len(m.Digests), 1) - 1)
	if count == 0 || count > tip.Length || after(archive.Tip{Length: tip.Length - count, Hash: m.Digests[0]}, m.Digests[1:]) != tip {
		e.blame(from, "sent digests that do not give their running hash")
		return
	}
	before := archive.Tip{Length: tip.Length - count, Hash: m.Digests[0]}
	if r != nil {
		e.onCutLinks(from, r, before, m.Digests[1:])
		return
	}
	// A faulty author can invent streams. No correct one is that far ahead on all of them.
	if g := &c.gathering; g.supplied[from] < closing.BackerReach*e.horizon*uint64(len(e.streams)) {
		g.supplied[from] += count
		delete(g.asked, request)
		e.epochs.links.Add(before, m.Digests[1:]...)
		c.round.lookAt = e.now
		e.wakeBy(e.now)
	}
}

// holdBodies reports whether the bodies of a source's next instances are all stored.
// They stay until the epoch has ended, so every cut that a quorum backs can be fetched.
func (e *Engine) holdBodies(c *closer, source wire.MemberID, kept []wire.Digest) (all bool) {
	all = true
	for i, digest := range kept {
		number := e.log.Delivered(source) + 1 + uint64(i)
		switch v := e.find(source, number).value(digest); {
		case e.epochs.held[digest] != nil:
		case v != nil && v.HasBody:
			e.hold(v.Header, digest)
		default:
			all = false
			e.askKept(c, source, number, digest)
		}
	}
	return all
}

func (e *Engine) hold(header *wire.Header, digest wire.Digest) {
	e.epochs.held[digest] = header
	archive.PutHeld(e.journal, header, digest)
}

func (e *Engine) askKept(c *closer, source wire.MemberID, number uint64, digest wire.Digest) {
	g := &c.gathering
	if g.wanted == nil {
		g.wanted = make(map[wire.Digest]*wantedBody)
	}
	w := g.wanted[digest]
	if w == nil {
		w = &wantedBody{turn: e.random().IntN(len(e.peers)), server: e.self}
		g.wanted[digest] = w
	}
	if e.now < w.at || (e.answerComing(w.server, w.askedAt) && e.now < w.askedAt+transit(e.maxBody())) {
		return
	}
	holders := append(c.hearing.Holders(source, number, digest), closing.Leader(e.cluster, c.round.number))
	holders = slices.DeleteFunc(holders, func(id wire.MemberID) bool { return id == e.self })
	for range min(1<<min(w.attempts, 3), len(holders)) {
		w.turn++
		w.server = holders[w.turn%len(holders)]
		e.send(w.server, wire.Message{Kind: wire.KindAskBody, Source: source, Number: number, Digest: digest})
	}
	w.retry, w.askedAt = retry{at: e.now + e.backoff(e.tick(), min(w.attempts, 4)), attempts: w.attempts + 1}, e.now
}

// takeKept holds a body that askKept has asked for.
func (e *Engine) takeKept(m *wire.Message) {
	c := e.epochs.closer
	if c == nil || c.gathering.wanted[m.Digest] == nil {
		return
	}
	delete(c.gathering.wanted, m.Digest)
	c.round.lookAt = e.now
	e.wakeBy(e.now)
	if m.Number <= e.log.Delivered(m.Source) {
		return
	}
	if v := e.find(m.Source, m.Number).value(m.Digest); v == nil || !v.HasBody {
		archive.PutBody(e.journal, m.Header, m.Digest, m.Body)
	}
	e.hold(m.Header, m.Digest)
}

// releaseHeld drops the held bodies that the cut has not put into the log.
func (e *Engine) releaseHeld() {
	for _, digest := range slices.SortedFunc(maps.Keys(e.epochs.held), func(a, b wire.Digest) int { return bytes.Compare(a[:], b[:]) }) {
		header := e.epochs.held[digest]
		entry, _, err := archive.Instance(e.journal.Reader(), header.Source, header.Number)
		if e.journal.Fail(err); entry.Digest != digest {
			archive.DeleteBody(e.journal, header, digest)
		}
		archive.DeleteHeld(e.journal, digest)
	}
	clear(e.epochs.held)
	archive.DeleteLinks(e.journal)
}
