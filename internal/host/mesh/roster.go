package mesh

import (
	"context"
	"errors"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
)

// farewell is how long a link outlasts its peer's place in the roster, so that the
// peer can read why.
const farewell = 2 * time.Second

var errRetired = errors.New("its key is no member's any more")

// Peer is the far end of a link. A member's number outlives its key.
type Peer struct {
	Index int
	Key   identity.PublicKey
}

// roster is whom the mesh links to. It is replaced, and never changed.
type roster struct {
	peers    []*peer // by member number; nil for this member, and for nobody
	byKey    map[[32]byte]*peer
	links    []cluster.Member
	faults   int
	maxFrame int
}

// Relink makes the links equal to links, which is by member number and has a zero
// key for nobody. The limits are as in Config, and must not fall. It does not wait,
// and must not run alongside itself or Close.
func (m *Mesh) Relink(links []cluster.Member, faults, maxFrame, queueBytes int) {
	for _, p := range m.seat(links, faults, maxFrame, queueBytes) {
		p.start()
	}
}

// seat returns the peers that are new.
func (m *Mesh) seat(links []cluster.Member, faults, maxFrame, queueBytes int) (added []*peer) {
	old := m.roster.Load()
	next := &roster{peers: make([]*peer, len(links)), byKey: make(map[[32]byte]*peer, len(links)), links: links, faults: faults, maxFrame: maxFrame}
	for index, member := range links {
		if index == m.config.Self || member.Key == (identity.PublicKey{}) {
			continue
		}
		p := old.at(index)
		if p == nil || p.Key != member.Key {
			p = newPeer(m, index, member)
			added = append(added, p)
		}
		p.addresses.list(member.Address)
		p.queue.raiseLimit(max(queueBytes, 2*(maxFrame+maxPrefix)))
		next.peers[index], next.byKey[[32]byte(member.Key.TLSKey())] = p, p
	}
	m.lobby.resize(len(next.byKey) + 1 + spareHandshakes)
	m.roster.Store(next)
	for index, p := range old.peers {
		if p != nil && next.at(index) != p {
			p.retire()
		}
	}
	return added
}

func (r *roster) at(index int) *peer {
	if index < len(r.peers) {
		return r.peers[index]
	}
	return nil
}

func (m *Mesh) peer(index int) *peer { return m.roster.Load().at(index) }

func (m *Mesh) eachPeer(visit func(*peer) bool) {
	for _, p := range m.roster.Load().peers {
		if p != nil && !visit(p) {
			return
		}
	}
}

func (p *peer) start() {
	p.mesh.workers.Go(p.serve)
	p.mesh.workers.Go(p.redial)
}

// retire lets the present link send what is queued, and allows no other.
func (p *peer) retire() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.retired = true
	p.queue.flush()
	last := p.link
	p.mesh.workers.Go(func() {
		defer p.stop()
		if last != nil {
			grace, cancel := context.WithTimeout(last.context, farewell)
			defer cancel()
			<-grace.Done()
			last.end(errRetired)
		}
	})
}
