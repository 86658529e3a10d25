package engine

import (
	"errors"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Fetching a certified cut.
//
// The cut's running hashes vouch for every digest, so one peer that has the log is
// enough, where a chase needs f+1. The member follows a hash back to its own log,
// noting a waypoint for each answer, and then fetches forward. As in a chase, the
// peer that has had least of its time is asked next.

const (
	// maxErrands bounds the requests that are out at once.
	maxErrands = 16
	// heldPerErrand is how many bodies are asked of a peer that may not have logged them yet.
	heldPerErrand = 8
)

type finishing struct {
	// remainders is by source, and nil for a stream that is complete.
	remainders []*remainder
	signers    bitset.Set
}

// remainder is what a source's stream lacks.
type remainder struct {
	source wire.MemberID
	// waypoints descend from the cut. digests lead from first to the last of them.
	waypoints []archive.Tip
	first     uint64
	digests   []wire.Digest

	errand *errand
	// failures counts the errands in a row that have not been done in time.
	failures int
}

// errand asks for the bodies after from and up to until, or for links if until is 0.
type errand struct {
	server          wire.MemberID
	from, until     uint64
	began, deadline instant
}

func (r *remainder) goal() archive.Tip { return r.waypoints[len(r.waypoints)-1] }

func (r *remainder) digest(number uint64) (_ wire.Digest, known bool) {
	if number-r.first >= uint64(len(r.digests)) {
		return wire.Digest{}, false
	}
	return r.digests[number-r.first], true
}

func (e *Engine) beginFinishing() {
	cert := e.epochs.chain.Ending(e.epochs.in)
	if cert == nil {
		return // it lies in a gap
	}
	f := &finishing{remainders: make([]*remainder, len(cert.Cut)), signers: bitset.New(len(cert.Cut))}
	for source, end := range cert.Cut {
		f.remainders[source] = &remainder{source: wire.MemberID(source), waypoints: []archive.Tip{tipOf(end)}}
	}
	for _, commit := range cert.Commits {
		if e.epochs.latest.Members[commit.Member].Keyed <= cert.Ends {
			f.signers.Add(int(commit.Member))
		}
	}
	e.epochs.finishing = f
	e.wakeBy(e.now)
}

// pursueCut reports whether the log holds the whole cut.
func (e *Engine) pursueCut(f *finishing) (complete bool) {
	errands := 0
	complete = true
	for source, r := range f.remainders {
		if r == nil {
			continue
		}
		if e.extendToCut(r) {
			e.endErrand(r)
			f.remainders[source] = nil
		} else if complete = false; e.awaitErrand(r) {
			errands++
		}
	}
	for _, r := range f.remainders {
		if r != nil && r.errand == nil && errands < maxErrands && e.journal.Err() == nil {
			e.beginErrand(f, r)
			errands++
		}
	}
	return complete
}

// extendToCut logs what is here already, and reports whether that completes the stream.
func (e *Engine) extendToCut(r *remainder) bool {
	for e.journal.Err() == nil {
		own := e.log.Tip(r.source)
		digest, known := r.digest(own.Length + 1)
		switch goal := r.goal(); {
		case own == goal && len(r.waypoints) == 1:
			return true
		case own == goal || (own.Length > goal.Length && len(r.waypoints) > 1):
			r.waypoints = r.waypoints[:len(r.waypoints)-1]
		case own.Length >= goal.Length:
			e.contradicted(r.source)
		case known:
			if !e.logFromHere(r.source, own.Length+1, digest) {
				return false
			}
		default:
			before, digests := e.epochs.links.Back(goal, own.Length)
			if len(digests) == 0 {
				return false
			}
			e.takeLinks(r, before, digests)
		}
	}
	return false
}

// takeLinks takes digests that lead to the last waypoint.
func (e *Engine) takeLinks(r *remainder, before archive.Tip, digests []wire.Digest) {
	own := e.log.Tip(r.source)
	if before.Length > own.Length {
		// Each waypoint costs two round trips, so those that one answer spans are merged.
		if last := len(r.waypoints) - 1; last > 0 && r.waypoints[last-1].Length-before.Length <= linksPerAnswer {
			r.waypoints = r.waypoints[:last]
		}
		r.waypoints = append(r.waypoints, before)
		return
	}
	for ; before.Length < own.Length && len(digests) > 0; digests = digests[1:] {
		before = before.Next(digests[0])
	}
	if before.Length == own.Length && before != own {
		e.contradicted(r.source)
	}
	r.first, r.digests = before.Length+1, digests
}

// logFromHere reports false unless the next instance's body is in an open slot, or held.
func (e *Engine) logFromHere(source wire.MemberID, number uint64, digest wire.Digest) bool {
	if v := e.find(source, number).value(digest); v != nil && v.HasBody {
		e.vouchByCut(v.Header, digest, v.Contents)
		return true
	}
	header := e.epochs.held[digest]
	if header == nil {
		return false
	}
	// Past the journal first, which a lost body would poison.
	body, err := archive.Body(e.store, header, digest)
	if errors.Is(err, kv.ErrLost) {
		return false
	} else if err != nil {
		body, err = archive.Body(e.journal.Reader(), header, digest)
	}
	contents, malformed := wire.Inspect(body, e.cluster.MessageCeiling())
	if e.journal.Fail(errors.Join(err, malformed)); e.journal.Err() == nil {
		e.vouchByCut(header, digest, contents)
	}
	return true
}

// vouchByCut delivers an instance within the horizon, whose body is stored.
func (e *Engine) vouchByCut(header *wire.Header, digest wire.Digest, contents wire.Contents) {
	s := e.ensure(header.Source, header.Number)
	if s.instance == nil {
		e.start(s, header, digest)
	}
	s.instance.Vouch(&e.out, header, digest)
	s.instance.Body(&e.out, digest, contents)
	if v := s.delivered(); v == nil || v.Digest != digest {
		e.contradicted(s.source)
	}
	e.out.Changed = true // it may have been delivered before a restart
	e.apply(s)
}

func (e *Engine) remainderOf(source wire.MemberID) *remainder {
	if f := e.epochs.finishing; f != nil && int(source) < len(f.remainders) {
		return f.remainders[source]
	}
	return nil
}

func (e *Engine) onCutBody(m *wire.Message, contents wire.Contents) {
	r := e.remainderOf(m.Source)
	if r == nil || m.Number-e.log.Delivered(m.Source)-1 >= e.horizon {
		return
	}
	if digest, known := r.digest(m.Number); !known || digest != m.Digest || e.find(m.Source, m.Number).delivered() != nil {
		return
	}
	if v := e.find(m.Source, m.Number).value(m.Digest); v == nil || !v.HasBody {
		archive.PutBody(e.journal, m.Header, m.Digest, m.Body)
	}
	e.vouchByCut(m.Header, m.Digest, contents)
	if r.errand != nil {
		r.errand.deadline = min(r.errand.deadline+transit(len(m.Body)), max(r.errand.deadline, e.now+e.timing.MinTimeout))
	}
	e.wakeBy(e.now)
}

// onCutRangeEnd is as onRangeEnd.
func (e *Engine) onCutRangeEnd(from wire.MemberID, m *wire.Message) {
	if r := e.remainderOf(m.Source); r != nil && r.errand != nil && from == r.errand.server && m.Number > r.errand.from+1 && m.Number <= r.errand.until {
		r.errand.until = m.Number - 1
		e.wakeBy(e.now)
	}
}

// onCutLinks takes digests that are known to lead from before to the goal. A short
// answer counts only from the peer whose turn it is, since it outdates all others.
func (e *Engine) onCutLinks(from wire.MemberID, r *remainder, before archive.Tip, digests []wire.Digest) {
	own := e.log.Delivered(r.source)
	whole := before.Length <= own || len(digests) >= linksPerAnswer
	if _, known := r.digest(own + 1); !known && (whole || r.errand != nil && r.errand.server == from) {
		e.takeLinks(r, before, digests)
		e.endErrand(r)
		r.failures = 0
		e.wakeBy(e.now)
	}
}

func (e *Engine) beginErrand(f *finishing, r *remainder) {
	// Those who have the cut for sure come first. But the signers may only have
	// passed on the word of others, who hold the bodies.
	has := func(id wire.MemberID) bool { return e.peers[id].entered > e.epochs.in }
	server, found := e.pickServer(func(id wire.MemberID) bool { return has(id) || f.signers.Has(int(id)) || r.failures%3 == 2 })
	if !found {
		server, found = e.pickServer(func(wire.MemberID) bool { return true })
	}
	own := e.log.Delivered(r.source)
	r.errand = &errand{server: server, from: own, began: e.now, deadline: e.now + e.backoff(e.patience(), min(r.failures/4, 4))}
	e.wakeBy(r.errand.deadline)
	_, known := r.digest(own + 1)
	switch {
	case !found:
	case !known:
		e.send(server, askLinks(r.source, r.goal(), own))
	case has(server) || r.waypoints[0].Length-own > e.horizon && r.failures%2 == 0:
		r.errand.until = min(r.goal().Length, own+e.horizon)
		e.send(server, wire.Message{Kind: wire.KindAskRange, Source: r.source, Number: own + 1, Payload: &wire.Payload{Count: int(r.errand.until - own)}})
	default:
		r.errand.until = min(r.goal().Length, own+heldPerErrand)
		for i, digest := range slices.Clone(r.digests[own+1-r.first : r.errand.until+1-r.first]) {
			if number := own + 1 + uint64(i); e.find(r.source, number).delivered() == nil {
				e.send(server, wire.Message{Kind: wire.KindAskBody, Source: r.source, Number: number, Digest: digest})
			}
		}
	}
}

// awaitErrand reports whether an answer is still worth waiting for.
func (e *Engine) awaitErrand(r *remainder) bool {
	switch errand := r.errand; {
	case errand == nil:
		return false
	case errand.until > 0 && e.log.Delivered(r.source) >= errand.until:
		r.failures = 0
	case e.now < errand.deadline:
		e.wakeBy(errand.deadline)
		return true
	// Links are small, so another peer is asked for them however busy this one is.
	case errand.until > 0 && e.answerComing(errand.server, errand.began) && e.now < errand.deadline+transit(e.maxBody()):
		e.wakeBy(e.now + e.tick())
		return true
	default:
		r.failures++
	}
	e.endErrand(r)
	return false
}

// hastenErrands ends the backing off from a peer that could not be reached.
func (e *Engine) hastenErrands(server wire.MemberID) {
	if f := e.epochs.finishing; f != nil {
		for _, r := range f.remainders {
			if r != nil && r.errand != nil && r.errand.server == server {
				r.errand.deadline = min(r.errand.deadline, e.now+e.patience())
				e.wakeBy(r.errand.deadline)
			}
		}
	}
}

func (e *Engine) endErrand(r *remainder) {
	if r.errand != nil {
		e.epochs.servers.charge(r.errand.server, e.since(r.errand.began))
		r.errand = nil
	}
}
