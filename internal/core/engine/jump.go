package engine

import (
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// stall is since when the log has stood still, with its next epoch pruned by a correct peer.
type stall struct {
	noted     bool
	instances uint64
	since     instant
}

// seekSnapshot gives up on the log once a correct peer has pruned its next epoch, and
// no other supplies it. Faulty peers alone can never make a member skip a message.
func (e *Engine) seekSnapshot() {
	s, ep := &e.retention.stall, &e.epochs
	if e.leaving() || ep.in == ep.latest.Epoch || !e.isPruned(ep.in) {
		*s = stall{}
		e.Unwant(snapshot.Core)
		return
	}
	pruners, holders := 0, 0
	for _, id := range ep.latest.Roll() {
		if p := &e.peers[id]; p.floor > ep.in {
			pruners++
		} else if p.entered > ep.in {
			holders++
		}
	}
	// Holders that may all be faulty could feed it one instance in each timeout. A member
	// that keeps all takes that risk, for the sake of a lone archive.
	supplied := holders > ep.latest.Faults || e.retention.keepAll
	if instances := e.log.Total().Instances; !s.noted || (supplied && s.instances != instances) {
		*s = stall{noted: true, instances: instances, since: e.now}
	}
	if at := s.since + e.timeout(); e.now >= at || (e.isMost(pruners) && !e.retention.keepAll) {
		e.Want(snapshot.Core)
	} else {
		e.wakeBy(at)
	}
}

// mayJumpTo reports whether the chain is whole from an epoch's start on.
func (e *Engine) mayJumpTo(epoch wire.Epoch) bool {
	missing, hasGap := e.epochs.chain.LastMissing()
	return (!hasGap || missing+1 < epoch) && !e.epochs.relinking
}

// jump moves the log to the start of a snapshot's epoch, all in one step.
func (e *Engine) jump(p *snapshot.Part) {
	ep, r := &e.epochs, &e.retention
	edges, secrets := e.readCore(p)
	if e.journal.Err() != nil {
		return
	}
	e.stamp()
	e.overtakeOwn(edges)
	shares := e.openShares()
	e.keepDropped() // the notes in those are made anew, if they are still needed
	e.releaseHeld()
	e.dropOpen()
	e.abandonCapture()
	e.Unwant(snapshot.Core)
	e.prune(p.Epoch, edges)

	left := ep.in
	ep.in, ep.finishing = p.Epoch, nil
	ep.starts = append(make([]uint64, ep.in, ep.in+1), e.log.Total().Messages)
	archive.PutStart(e.journal, ep.in, e.log.Total().Messages)
	archive.PutSigned(e.journal, 0)
	e.adopt(ep.chain.At(ep.in))
	e.forgetRetiredDelays(left)
	r.snapshots, r.inquiry = true, new(inquiry)
	e.journal.Set(archive.EvidenceNote.Key(), nil)
	e.beginEra()

	chain := ep.chain.Until(ep.in)
	e.journal.Fail(beacon.Install(e.beaconConfig(chain, e.journal), e.epoch.Add(e.now), secrets, func(h *wire.Header) []byte {
		return shares[h.Digest(e.cluster.ID())]
	}))
	if e.startBeacon(chain, e.journal, false); e.journal.Err() == nil {
		e.goOn(false)
		e.wakeBy(e.now)
	}
}

// readCore returns where the streams stand, and the beacon's items.
func (e *Engine) readCore(p *snapshot.Part) ([]archive.Edge, *wire.Decoder) {
	state := make([]byte, 0, p.Size)
	for number := 1; number <= p.Chunks(); number++ {
		chunk, err := p.Chunk(e.journal.Reader(), number)
		e.journal.Fail(err)
		state = append(state, chunk...)
	}
	d, cut := wire.NewDecoder(state), e.epochs.chain.Ending(p.Epoch-1).Cut
	if version := d.Byte(); version != coreVersion {
		e.journal.Fail(fmt.Errorf("the cluster's snapshot has version %d; this member needs a later release", version))
	}
	edges := make([]archive.Edge, len(cut))
	for source, end := range cut {
		edges[source] = archive.Edge{Tip: tipOf(end), Messages: d.Uvarint()}
		if own := e.log.Tip(wire.MemberID(source)); own.Length >= end.Length && own != tipOf(end) {
			e.contradicted(wire.MemberID(source))
		}
	}
	return edges, d
}

// overtakeOwn reports this member's batches that were delivered in its absence, if the
// running hash shows that they are the very ones that it has open.
func (e *Engine) overtakeOwn(edges []archive.Edge) {
	if int(e.self) >= len(edges) {
		return
	}
	var overtaken []Delivery
	tip, seq := e.log.Tip(e.self), e.log.Position(e.self).Messages+1
	for _, s := range e.streams[e.self].open {
		if tip.Length >= edges[e.self].Length || s == nil || s.instance == nil || s.instance.Notified() == nil {
			break
		}
		v := s.instance.Notified()
		overtaken = append(overtaken, Delivery{
			Source: e.self, Number: s.number, Digest: v.Digest, Proposed: e.firstDigest(v),
			Epoch: e.epochs.in, FirstSeq: seq, Count: v.Contents.Messages, Path: protocol.CaughtUp,
		})
		tip, seq = tip.Next(v.Digest), seq+uint64(v.Contents.Messages)
	}
	if tip == edges[e.self].Tip {
		e.step.Overtaken = slices.Concat(e.step.Overtaken, overtaken)
	}
}

// openShares holds the shares of the secrets that this member has echoed, and not
// delivered. Others count on those too. Any one epoch's ID serves to tell headers apart.
func (e *Engine) openShares() map[wire.Digest][]byte {
	shares := make(map[wire.Digest][]byte)
	for source := range e.streams {
		for _, s := range e.streams[source].open {
			if s != nil && s.instance != nil && s.instance.Notified() != nil {
				v := s.instance.Notified()
				shares[v.Header.Digest(e.cluster.ID())] = v.Share
			}
		}
	}
	return shares
}
