package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// ripeFloor is the latest epoch before which all is older than the age to keep, or
// is followed by the size to keep.
func (e *Engine) ripeFloor() wire.Epoch {
	r, c := &e.retention, e.cluster
	if r.keepAll {
		return 0
	}
	var bytes uint64
	for _, era := range slices.Backward(r.eras) {
		bytes += era.Bytes
		if (c.RetainBytes != 0 && bytes >= c.RetainBytes) || (c.RetainAge != 0 && e.now >= e.expiry(era)) {
			return era.Epoch
		}
	}
	return 0
}

func (e *Engine) expiry(era archive.Era) instant { return era.Began.Sub(e.epoch) + e.cluster.RetainAge }

// pursuePruning goes no further than a vouched snapshot, from which a laggard can go
// on, or than any of this member's applications has come.
func (e *Engine) pursuePruning() {
	r := &e.retention
	floor := min(e.ripeFloor(), epochOf(r.shelf.Newest(snapshot.Core, func(p *snapshot.Part) bool { return p.Epoch <= e.epochs.in && e.isVouched(p) })))
	for _, name := range r.shelf.Applications {
		floor = min(floor, e.Saved(name))
	}
	if floor > e.log.Floor().Epoch {
		cut := e.epochs.chain.Ending(floor - 1).Cut
		edges := make([]archive.Edge, len(cut))
		for source, end := range cut {
			edges[source] = e.log.EdgeAt(wire.MemberID(source), tipOf(end))
		}
		e.prune(floor, edges)
		e.beacon.Chain = e.epochs.chain.Until(e.epochs.in)
		e.publish()
	}
	if e.cluster.RetainAge != 0 && !r.keepAll {
		if next := slices.IndexFunc(r.eras, func(era archive.Era) bool { return e.expiry(era) > e.now }); next >= 0 {
			e.wakeBy(e.expiry(r.eras[next]))
		}
	}
	if r.expiring != nil {
		if r.expiring = archive.ExpireRetries(e.journal, e.log.Pruned(e.self), r.expiring, recordsPerStep); r.expiring != nil {
			e.wakeBy(e.now)
		}
	}
}

func tipOf(end cluster.Ending) archive.Tip { return archive.Tip{Length: end.Length, Hash: end.Hash} }

// prune deletes what lies before an epoch, all in one step. The secrets' records go
// with the next snapshot.
func (e *Engine) prune(floor wire.Epoch, edges []archive.Edge) {
	r, ep := &e.retention, &e.epochs
	e.log.Prune(e.self, floor, edges)
	r.shelf.DropBefore(floor)
	r.eras = slices.DeleteFunc(r.eras, func(era archive.Era) bool { return era.Epoch < floor })
	if r.expiring == nil {
		r.expiring = []byte{}
	}

	e.journal.Fail(evidence.KeepDossiers(e.journal, ep.chain))
	thinned, dropped := ep.chain.Thin(floor)
	for _, epoch := range dropped {
		archive.DeleteEnding(e.journal, epoch)
	}
	ep.chain = thinned
	e.checker.Learn(thinned)
}
