package mesh

import (
	"encoding/binary"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Two copies of one member would sign conflicting headers. From version 2 on, each
// start draws a run, and shows it in its handshakes. A member that is called by
// another run than its link's asks over that link whether anyone is still there.
// If so it refuses the caller, who gets no quorum and so signs nothing. A member
// stops once f+1 peers have refused it like that, since one of them is correct.
const twinVersion wire.Version = 2

// run is zero on a link of version 1.
type run [16]byte

// Each side ends its handshake with a verdict on the other.
const (
	verdictWelcome = iota
	verdictTwin
	verdictLater
)

// Signals travel as lengths that no frame has, and so pass the queue.
const (
	signalProbe = 1<<32 + iota
	signalAnswer
	// signalMove comes before a frame that holds a Move.
	signalMove
	// signalWhere plus a member's number asks for its Move.
	signalWhere = 1 << 33
)

const (
	// longestProbe is two keepalives long, which a run of version 1 answers with.
	longestProbe = 5 * time.Second
	probePoll    = 5 * time.Millisecond
	maxSignals   = 64
)

const (
	errTwinCalled = mismatchError("two copies of it are running, and the second one is refused")
	errTwinHere   = mismatchError("it is linked to another copy of this member, which is running")
)

var (
	errOldRunHeard = errors.New("an earlier run of it is still sending")
	errToldLater   = errors.New("it still hears from an earlier run of this member; be sure that only one copy runs")
)

// probes counts one link's signals.
type probes struct {
	asked, answered atomic.Uint64
	// unsent is for the writer.
	unsent chan []byte
}

func (l *link) signal(code uint64) { l.interject(binary.AppendUvarint(nil, code)) }

// interject has the writer send bytes between two frames, unless too many wait.
func (l *link) interject(bytes []byte) {
	select {
	case l.probes.unsent <- bytes:
	default:
	}
}

// onSignal reports whether a length is a signal.
func (p *peer) onSignal(l *link, length uint64) bool {
	switch {
	case l.version < twinVersion:
		return false
	case length == signalProbe:
		if l.signal(signalAnswer); p.twinLog.allow() {
			p.logger.Error("a peer says that a second copy of this member has called it; find that copy and stop it, as two would contradict each other")
		}
	case length == signalAnswer:
		l.probes.answered.Add(1)
	default:
		return p.onWhere(l, length)
	}
	return true
}

// screen follows the hellos. It fails if either side takes the other for a copy.
func (p *peer) screen(l *link) error {
	if l.version < twinVersion {
		_, err := p.judge(l)
		return err
	}
	if err := exchange(l, p.mesh.run[:], l.run[:]); err != nil {
		return err
	}
	var theirs [1]byte
	ours, refusal := p.judge(l)
	switch err := exchange(l, []byte{ours}, theirs[:]); {
	case refusal != nil:
		return refusal
	case err != nil:
		return err
	case theirs[0] == verdictWelcome:
		p.refusedAsTwin.Store(nil)
		return nil
	case theirs[0] == verdictTwin:
		p.refusedAsTwin.Store(new(time.Now()))
		p.mesh.countRefusals()
		return errTwinHere
	}
	return errToldLater
}

func exchange(l *link, ours, theirs []byte) error {
	if _, err := l.tls.Write(ours); err != nil {
		return err
	}
	_, err := io.ReadFull(l.tls, theirs)
	return err
}

// judge finds out whether the run on the present link is still alive. Only an
// answer to a new question proves it: other bytes may be a dead run's last.
func (p *peer) judge(l *link) (verdict byte, refusal error) {
	old := p.current()
	if l.succeeds = old; old == nil || old.run == l.run {
		return verdictWelcome, nil
	}
	probe, heard := old.probes.asked.Add(1), p.traffic.received.Load()
	if old.version >= twinVersion {
		old.signal(signalProbe)
	}
	for end := time.Now().Add(min(p.mesh.config.Silence/3, longestProbe)); time.Now().Before(end); time.Sleep(probePoll) {
		select {
		case <-old.context.Done():
			return verdictWelcome, nil
		default:
		}
		if old.probes.answered.Load() >= probe {
			return verdictTwin, errTwinCalled
		}
	}
	if p.traffic.received.Load() != heard {
		return verdictLater, errOldRunHeard
	}
	return verdictWelcome, nil // the old link is half open
}

// countRefusals leaves out the leavers, who may be faulty on top of the f.
func (m *Mesh) countRefusals() {
	var refusers []string
	r := m.roster.Load()
	for index, p := range r.peers {
		if p == nil || r.links[index].Left != 0 {
			continue
		}
		if at := p.refusedAsTwin.Load(); at != nil && time.Since(*at) < m.config.Silence {
			refusers = append(refusers, p.name)
		}
	}
	if len(refusers) > r.faults && m.config.Twin != nil {
		m.config.Twin(refusers)
	}
}
