package engine

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// What passes between members that are not running in the same epoch.

const (
	// maxEarlyBytes bounds the frames that wait for the next epoch. One peer gets
	// a quarter. Each counts as earlyFrameBytes, beside its body.
	maxEarlyBytes   = 64 << 20
	earlyFrameBytes = 256
	// drawBurst is how many bytes of statements, certificates and links a peer gets at once.
	drawBurst = 256 << 10
	// drawByteCharge paces them, so that even a peer with much to its credit gets
	// 16 MB in a second.
	drawByteCharge = 60 * time.Nanosecond
)

// earlyFrames are those of the epoch that this member is about to enter. Peers enter
// it a moment apart, and to send everything twice would lengthen the senders' wait.
type earlyFrames struct {
	frames []Checked
	bytes  map[wire.MemberID]int
	total  int
}

func (f *earlyFrames) add(c *Checked) bool {
	size := earlyFrameBytes
	if p := c.message.Payload; p != nil {
		size += c.message.Size()
	}
	if f.total+size > maxEarlyBytes || f.bytes[c.from]+size > maxEarlyBytes/4 {
		return false
	}
	if f.bytes == nil {
		f.bytes = make(map[wire.MemberID]int)
	}
	f.frames, f.total = append(f.frames, *c), f.total+size
	f.bytes[c.from] += size
	return true
}

func (f *earlyFrames) drop(from wire.MemberID) {
	f.frames = slices.DeleteFunc(f.frames, func(c Checked) bool { return c.from == from })
	f.total -= f.bytes[from]
	delete(f.bytes, from)
}

func (e *Engine) replayEarly() {
	frames := e.epochs.early.frames
	e.epochs.early = earlyFrames{}
	for _, c := range frames {
		if c.message.Epoch >= e.epochs.in {
			e.Receive(c)
		}
	}
}

// receiveAcross takes all but a checked frame between members of the running epoch.
func (e *Engine) receiveAcross(c *Checked) {
	ep, from, m := &e.epochs, c.from, &c.message
	if c.verdict == unchecked || int(from) >= len(e.peers) || !e.linked(from) {
		return
	}
	e.noteStanding(from, m.Epoch, m.Epoch)
	switch {
	case m.Kind.SpansEpochs():
		e.receiveAnyEpoch(from, m)
	case ep.chain == nil || m.Epoch > ep.in:
		imminent := e.rules.Sealed && ep.chain != nil && m.Epoch == ep.in+1 && !e.leaving()
		if !imminent || !ep.early.add(c) {
			e.peers[from].missed = true
		}
	case m.Epoch < e.log.Floor().Epoch:
		e.tellIfBehind(from, m.Epoch, m.Epoch)
	case c.verdict == deferred:
		e.checkLate(from, m)
	case m.Kind == wire.KindAskBody || m.Kind == wire.KindAskRange:
		if e.affords(from, m) {
			e.onRequest(from, m)
		}
		e.tellIfBehind(from, m.Epoch, ep.latest.Epoch)
	case ep.finishing != nil && m.Epoch == ep.in && m.Kind == wire.KindBody:
		e.onCutBody(m, c.Contents())
	case ep.finishing != nil && m.Epoch == ep.in && m.Kind == wire.KindRangeEnd:
		e.onCutRangeEnd(from, m)
	default:
		e.tellIfBehind(from, m.Epoch, m.Epoch)
	}
}

// checkLate checks a frame whose epoch the driver's checker did not know yet.
func (e *Engine) checkLate(from wire.MemberID, m *wire.Message) {
	switch checked, err := e.checker.Check(from, e.self, *m); {
	case err != nil:
		e.blame(from, err.Error())
	case checked.verdict == passed:
		e.Receive(checked)
	}
}

func (e *Engine) receiveAnyEpoch(from wire.MemberID, m *wire.Message) {
	if !e.affords(from, m) {
		return
	}
	switch m.Kind {
	case wire.KindStanding:
		e.onStanding(from, m)
	case wire.KindAskCertificate:
		e.onAskCertificate(from, m)
	case wire.KindCertificate:
		e.onCertificate(from, m.Body)
	case wire.KindAskLinks:
		e.onAskLinks(from, m)
	case wire.KindLinks:
		e.onLinks(from, m)
	case wire.KindRetention:
		e.onRetention(from, m.Body)
	}
}

// standing says which epoch the log is in, by its stamp, and up to which this member
// can send certificates.
func (e *Engine) standing() wire.Message {
	m := wire.Message{Kind: wire.KindStanding, Payload: &wire.Payload{}}
	if e.epochs.chain != nil {
		m.Number = uint64(e.epochs.latest.Epoch)
	}
	return m
}

// announceEntry also has those peers speak again whose frames were dropped meanwhile.
func (e *Engine) announceEntry() {
	for id := range wire.MemberID(len(e.peers)) {
		if m := e.standing(); e.linked(id) {
			if e.peers[id].missed {
				m.Count = 1
			}
			e.peers[id].missed = false
			e.send(id, m)
		}
	}
}

func (e *Engine) onStanding(from wire.MemberID, m *wire.Message) {
	knows := wire.Epoch(m.Number)
	e.noteStanding(from, m.Epoch, knows)
	e.tellIfBehind(from, m.Epoch, knows)
	if m.Count > 0 && e.epochs.running && m.Epoch == e.epochs.in && e.cluster.Active(from) {
		e.beacon.Connected(from)
		e.reconnect(from)
	}
}

func (e *Engine) noteStanding(from wire.MemberID, entered, knows wire.Epoch) {
	if p := &e.peers[from]; entered > p.entered || knows > p.knows {
		p.entered, p.knows = max(p.entered, entered), max(p.knows, knows)
		e.epochs.rumoured = max(e.epochs.rumoured, knows)
		e.wakeBy(e.now)
	}
}

func (e *Engine) tellIfBehind(peer wire.MemberID, entered, knows wire.Epoch) {
	ep, p := &e.epochs, &e.peers[peer]
	if ep.chain != nil && (entered < ep.in || knows < ep.latest.Epoch) && e.now >= p.tellAt {
		p.tellAt = e.now + e.patience()
		e.send(peer, e.standing())
		if entered < e.log.Floor().Epoch {
			e.tellFloor(peer)
		}
	}
}

// mayDraw rations the large answers about epochs. A peer gets all that there is a few
// times over, and beyond that only a trickle, which it cannot save up. Nor can it save
// up its share of the snapshots that are dropped.
func (e *Engine) mayDraw(peer wire.MemberID) bool {
	const certificateBytesPerMember, copies = 256, 4
	latest := e.epochs.latest
	stock := e.log.Total().Instances*uint64(len(wire.Digest{})) + e.epochs.volume + uint64(latest.Epoch+1)*uint64(latest.Slots())*certificateBytesPerMember
	trickle := e.earned(archive.RepeatRate)
	p, shelved := &e.peers[peer], e.retention.shelved
	p.drawn = max(p.drawn, trickle+copies*(shelved-min(e.heldBytes(), shelved)))
	return p.drawn-trickle < drawBurst+copies*(stock+shelved) && p.drawDebt-e.now < maxDebt
}

func (e *Engine) draw(peer wire.MemberID, bytes int) {
	p := &e.peers[peer]
	p.drawn, p.drawDebt = p.drawn+uint64(bytes), max(p.drawDebt, e.now)+drawByteCharge*time.Duration(bytes)
}

// answer sends what mayDraw has allowed.
func (e *Engine) answer(peer wire.MemberID, m wire.Message) {
	e.draw(peer, m.Size())
	e.send(peer, m)
}

// pickServer returns the suitable peer that has had least of this member's time.
func (e *Engine) pickServer(suitable func(wire.MemberID) bool) (server wire.MemberID, found bool) {
	share := &e.epochs.servers
	for i := range e.peers {
		id := wire.MemberID((int(e.self) + i) % len(e.peers))
		if e.linked(id) && suitable(id) && (!found || share.used(id) < share.used(server)) {
			server, found = id, true
		}
	}
	if found {
		share.begin(server)
		share.charge(server, leastCharge)
	}
	return server, found
}
