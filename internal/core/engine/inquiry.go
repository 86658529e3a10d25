package engine

import (
	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// inquiry fetches the evidence that a snapshot has jumped over. Members hold different
// pieces against one cheat, so it is in no snapshot. But each piece proves itself, and
// f+1 peers that have given all of theirs include a correct one.
type inquiry struct {
	// next is the piece to ask of each peer, or answeredAll.
	next     map[wire.MemberID]int
	ask      retry
	nextPeer int
}

const answeredAll = -1

func (e *Engine) pursueInquiry() {
	q := e.retention.inquiry
	if q == nil || !e.epochs.running {
		return
	}
	if e.cluster.Size() == 1 || e.believes(func(id wire.MemberID) bool { return q.next[id] == answeredAll }) {
		e.retention.inquiry = nil
		e.journal.Delete(archive.EvidenceNote.Key())
		return
	}
	if e.now >= q.ask.at {
		q.ask = retry{at: e.now + e.backoff(e.patience(), q.ask.attempts), attempts: q.ask.attempts + 1}
		peers := e.peerOrder()
		for range min(2*e.cluster.Faults+1, len(peers)) {
			if q.nextPeer++; q.next[peers[q.nextPeer%len(peers)]] != answeredAll {
				e.askEvidence(q, peers[q.nextPeer%len(peers)])
			}
		}
	}
	e.wakeBy(q.ask.at)
}

func (e *Engine) askEvidence(q *inquiry, peer wire.MemberID) {
	e.send(peer, snapshot.Frame(&snapshot.AskEvidence{Number: q.next[peer]}))
}

func (e *Engine) onAskEvidence(from wire.MemberID, m *snapshot.AskEvidence) {
	if !e.mayDraw(from) {
		return
	}
	all, dossiers, err := evidence.Exports(e.journal.Reader(), e.epochs.chain, m.Number, 1)
	e.journal.Fail(err)
	answer := &snapshot.Evidence{Number: m.Number}
	if len(all) > 0 {
		if answer.Dossier = dossiers[0]; len(answer.Dossier) > wire.MaxBody(0) {
			answer.Dossier = all[0].Encode()
		}
	} else if e.retention.inquiry != nil || e.epochs.in < e.peers[from].entered {
		return // it may lack some itself, so it must not say that there is no more
	}
	e.answer(from, snapshot.Frame(answer))
}

func (e *Engine) onEvidence(from wire.MemberID, m *snapshot.Evidence) {
	q := e.retention.inquiry
	if q == nil || !e.epochs.running || m.Number != q.next[from] {
		return
	}
	if q.next == nil {
		q.next = make(map[wire.MemberID]int)
	}
	// There is at most one piece against each key.
	if len(m.Dossier) == 0 || m.Number >= e.cluster.Slots()+len(e.cluster.Retired) {
		q.next[from] = answeredAll
		e.wakeBy(e.now)
		return
	}
	_ = e.beacon.Adopt(m.Dossier) // bare evidence against an old key cannot be checked, and is no lie
	q.next[from]++
	e.askEvidence(q, from)
}
