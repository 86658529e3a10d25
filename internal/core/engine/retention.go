package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Retention.
//
// Members end an epoch by themselves once it has used a share of what they keep
// (checkpoint.go). At each cut they take a snapshot, and vouch for it to each other
// (vouch.go, endorse.go). A member then deletes the epochs that are old enough (prune.go). One
// that finds its next epoch pruned fetches a snapshot (take.go), and goes on from
// there (jump.go).

type retention struct {
	keepAll bool
	// snapshots says that each cut has one, as some epoch so far has let members prune.
	snapshots bool
	// eras ends with the epoch that the log is in. savedBytes is the stored size of that.
	eras       []archive.Era
	savedBytes uint64
	scale      archive.Scale
	checkpoint checkpoint
	// resending holds the first instance of each source that the last cut has dropped.
	resending []wire.Mark

	shelf *snapshot.Shelf
	// shelved is the size of all the whole parts that it has had since the start.
	shelved uint64
	capture *capture
	// parts has what is not stored of the shelf's whole parts.
	parts map[*snapshot.Part]*standing
	// expiring is where the retry keys are next looked at, or nil.
	expiring []byte

	stall   stall
	takings []*taking
	inquiry *inquiry
	// filling asks for a certificate that a gap in the chain lacks.
	filling pull
}

// Retention is how a member stands with what it keeps.
type Retention struct {
	// Floor is the first epoch of the log, and Pruned counts the messages before it.
	Floor  wire.Epoch
	Pruned uint64
	// KeptBytes is about the size of the log that was written under retention.
	KeptBytes uint64
	// Vouched is the epoch of the newest vouched snapshot that it holds, or 0.
	Vouched wire.Epoch
	// HeldBy lists the applications that keep a pruning waiting, and Diverged the
	// parts of which f+1 peers have another hash.
	HeldBy, Diverged []string
	Fetching         []Fetch
	// Seekers are the members, this one included, that lack a part and are asking for it.
	Seekers []wire.MemberID
}

// Fetch is the progress of a part that comes from peers. It has no Epoch or Total
// until one has offered it.
type Fetch struct {
	Name         string
	Epoch        wire.Epoch
	Bytes, Total uint64
}

func (e *Engine) retentionStatus() Retention {
	r, floor := &e.retention, e.log.Floor()
	status := Retention{Floor: floor.Epoch, Pruned: floor.Messages, Vouched: epochOf(e.newestVouched(snapshot.Core))}
	for _, era := range r.eras {
		status.KeptBytes += era.Bytes
	}
	ripe := e.ripeFloor()
	for _, name := range r.shelf.Applications {
		if ripe > floor.Epoch && (e.Saved(name) < ripe || (status.Vouched < ripe && e.awaitsVouchers(name, ripe))) {
			status.HeldBy = append(status.HeldBy, name)
		}
	}
	for _, p := range r.shelf.Parts {
		if e.diverges(p) && !slices.Contains(status.Diverged, p.Name) {
			status.Diverged = append(status.Diverged, p.Name)
		}
	}
	for _, t := range r.takings {
		status.Fetching = append(status.Fetching, t.progress())
	}
	for id := range wire.MemberID(len(e.peers)) {
		if e.now < e.peers[id].seeksUntil || (id == e.self && len(r.takings) > 0) {
			status.Seekers = append(status.Seekers, id)
		}
	}
	return status
}

func epochOf(p *snapshot.Part) wire.Epoch {
	if p == nil {
		return 0
	}
	return p.Epoch
}

// restoreRetention takes up what the store holds, once the epochs are known.
func (e *Engine) restoreRetention() {
	r := &e.retention
	e.recheckVouchers()
	r.shelved = e.heldBytes()
	if r.snapshots = e.epochs.chain.Until(e.epochs.in).EverRetained(); !r.snapshots {
		return
	}
	r.eras = archive.Eras(e.journal)
	for i, era := range r.eras {
		if now := e.epoch.Add(e.now); era.Began.After(now) {
			r.eras[i].Began = now // the clock was set back
		}
	}
	if len(r.eras) == 0 {
		e.beginEra()
	}
	r.savedBytes = r.era().Bytes
	if e.log.Pruned(e.self) > 0 {
		r.expiring = []byte{}
	}
	if _, owed := e.journal.Get(archive.EvidenceNote.Key()); owed {
		r.inquiry = new(inquiry)
	}
}

func (r *retention) era() *archive.Era { return &r.eras[len(r.eras)-1] }

// passCut follows the log's entry into an epoch.
func (e *Engine) passCut() {
	r := &e.retention
	if r.snapshots = r.snapshots || e.cluster.Retains(); r.snapshots {
		e.beginEra()
		e.beginCapture()
	}
}

func (e *Engine) beginEra() {
	r := &e.retention
	if len(r.eras) > 0 {
		archive.PutEra(e.journal, *r.era())
	}
	r.eras = append(r.eras, archive.Era{Epoch: e.epochs.in, Began: e.epoch.Add(e.now)})
	r.savedBytes, r.checkpoint = 0, checkpoint{}
	archive.PutEra(e.journal, *r.era())
}

// Weigh counts the retry keys that a driver adds to a step toward the size of the log.
func (e *Engine) Weigh(retries []kv.Write) { e.weighStep(&Step{Writes: retries}) }

func (e *Engine) weighStep(step *Step) {
	r := &e.retention
	if !r.snapshots {
		return
	}
	r.era().Bytes += r.scale.Note(step.Writes)
	for _, d := range step.Deliveries {
		// The step may have passed a cut.
		if bytes, back := r.scale.Delivered(d.Digest), int(r.era().Epoch-d.Epoch); back < len(r.eras) {
			r.eras[len(r.eras)-1-back].Bytes += bytes
		}
	}
	if e.eraIsUnsaved() || (len(step.Deliveries) > 0 && len(r.resending) > 0) {
		e.wakeBy(e.now)
	}
}

// eraIsUnsaved bounds what a crash takes off the count, and how late a bound is noticed.
func (e *Engine) eraIsUnsaved() bool {
	r := &e.retention
	bytes := r.era().Bytes
	return bytes > r.savedBytes && (r.savedBytes == 0 || bytes-r.savedBytes > min(e.byteShare()/16, 1<<20))
}

func (e *Engine) pursueRetention() {
	r := &e.retention
	if e.epochs.chain == nil || e.journal.Err() != nil {
		return
	}
	e.pursueGap()
	e.pursueTakings()
	if !r.snapshots {
		return
	}
	if e.eraIsUnsaved() {
		r.savedBytes = r.era().Bytes
		archive.PutEra(e.journal, *r.era())
	}
	e.pursueCapture()
	e.pursueVouchers()
	e.pursuePruning()
	e.pursueInquiry()
	e.pursueCheckpoint()
}

func (e *Engine) onRetention(from wire.MemberID, body []byte) {
	decoded, err := snapshot.Decode(body)
	if offer, isOffer := decoded.(*snapshot.Offer); isOffer {
		e.onOffer(from, offer)
	} else if e.epochs.chain == nil {
		return
	}
	switch m := decoded.(type) {
	case *snapshot.Checkpoint:
		err = e.onCheckpoint(from, m)
	case *snapshot.Voucher:
		err = e.onVoucher(from, m)
	case *snapshot.Disclaimer:
		e.onDisclaimer(from, m)
	case *snapshot.AskOffer:
		e.onAskOffer(from, m)
	case *snapshot.AskChunk:
		e.onAskChunk(from, m)
	case *snapshot.Chunk:
		err = e.onChunk(from, m)
	case *snapshot.AskEvidence:
		e.onAskEvidence(from, m)
	case *snapshot.Evidence:
		e.onEvidence(from, m)
	}
	if err != nil {
		e.blame(from, "lied about a snapshot or a checkpoint: "+err.Error())
	}
}
