package engine

import (
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// New starts a member from what its store holds.
func New(cfg Config, now time.Time) (*Engine, error) {
	file := cfg.Cluster
	stored, err := archive.StoredChain(cfg.Store, file)
	if err != nil {
		return nil, err
	}
	latest, complete := file, stored != nil && stored.Reaches(file)
	if complete {
		latest = stored.Latest()
	}
	e := &Engine{
		self: cfg.Self, key: cfg.Key, proofs: cfg.Proofs, store: cfg.Store, journal: kv.NewJournal(cfg.Store),
		clock:   newClock(cfg.Timing, now),
		checker: NewChecker(latest),
		coder:   coder{choice: cfg.Coding},
		streams: make([]stream, latest.Slots()),
		peers:   make([]peer, latest.Slots()),
		catchUp: catchUp{nextPeer: int(cfg.Self)},
		epochs:  epochs{latest: latest, handover: handover{at: never}},
		step:    NewStep(),
	}
	e.log = archive.OpenLog(e.journal, latest.Slots())
	e.retention = retention{keepAll: cfg.KeepAll, shelf: snapshot.OpenShelf(e.journal), parts: make(map[*snapshot.Part]*standing)}
	e.catchUp.nextGossip = e.gossipInterval()
	e.loadHandover()
	if complete {
		e.boot(stored, cfg.Founding)
	} else {
		e.beginTracing(stored)
	}
	e.step.Membership = nil // the driver asks for the first
	if err := e.journal.Err(); err != nil {
		return nil, err
	}
	return e, nil
}

// boot takes up what the store holds, once the epochs are known.
func (e *Engine) boot(chain *cluster.Chain, founding bool) {
	ep := &e.epochs
	starts, err := archive.Starts(e.journal.Reader())
	if e.journal.Fail(err); err == nil && chain.At(wire.Epoch(len(starts)-1)) == nil {
		e.journal.Fail(fmt.Errorf("%w: the log is in an epoch that has no certificate", archive.ErrDamaged))
	}
	if e.journal.Err() != nil {
		return
	}
	e.stamp()
	ep.chain, ep.starts, ep.in, ep.held = chain, starts, wire.Epoch(len(starts)-1), archive.Held(e.journal)
	e.checker.Learn(chain)
	e.loadDue()
	e.adopt(chain.At(ep.in))
	archive.ScanLinks(e.journal, func(before, digest wire.Digest) { ep.links.Add(archive.Tip{Hash: before}, digest) })
	e.publish()
	if e.startBeacon(chain.Until(ep.in), e.journal, founding); e.journal.Err() != nil {
		return
	}
	e.restoreRetention()
	if founding {
		e.survey.greeted = true
	} else {
		e.restore()
	}
	switch {
	case e.cluster != ep.latest:
		e.beginFinishing()
	case ep.running && ep.due != nil:
		e.restoreCloser()
	}
}

func (e *Engine) beaconConfig(chain *cluster.Chain, journal *kv.Journal) beacon.Config {
	return beacon.Config{Cluster: chain.Latest(), Chain: chain, Self: e.self, Key: e.key, Journal: journal, Log: e.log, Outbox: beaconOutbox{e}, Proofs: e.proofs}
}

func (e *Engine) startBeacon(chain *cluster.Chain, journal *kv.Journal, founding bool) {
	cfg := e.beaconConfig(chain, journal)
	cfg.Founding = founding
	started, err := beacon.New(cfg, e.epoch.Add(e.now))
	if e.journal.Fail(err); err == nil {
		e.beacon = started
	}
}
