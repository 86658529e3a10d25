package mesh

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A member that has moved says so, under its signature, on each new link. Whoever
// fails to reach a member asks a linked peer for that member's last word, so two
// that moved at once find each other through any third.
const (
	moveVersion wire.Version = 2
	moveDomain               = "move"
	moveFormat               = 1
	// maxMoveBytes holds the longest host name, and fits a link's smallest buffer.
	maxMoveBytes = 512
)

// Move is a member's own word on where it is.
type Move struct {
	Member wire.MemberID
	// Serial orders one member's moves. It is zero for its first address.
	Serial    uint64
	Address   string
	Signature identity.Signature
}

// Signed returns the move with its member's signature.
func (v Move) Signed(clusterID [32]byte, key *identity.PrivateKey) Move {
	v.Signature = key.Sign(moveDomain, clusterID, v.appendUnsigned(nil))
	return v
}

// SignedBy reports whether the move bears the signature of key.
func (v *Move) SignedBy(clusterID [32]byte, key identity.PublicKey) bool {
	return identity.NewKeyring(clusterID, []identity.PublicKey{key}).Verify(0, moveDomain, v.appendUnsigned(nil), v.Signature)
}

func (v *Move) appendUnsigned(dst []byte) []byte {
	dst = binary.AppendUvarint(binary.AppendUvarint(append(dst, moveFormat), uint64(v.Member)), v.Serial)
	return wire.AppendBytes(dst, []byte(v.Address))
}

// Encode gives the move as it is sent and stored.
func (v *Move) Encode() []byte { return append(v.appendUnsigned(nil), v.Signature[:]...) }

// DecodeMove reads what Encode wrote. It checks the form alone.
func DecodeMove(data []byte) (v Move, _ error) {
	d := wire.NewDecoder(data)
	if d.Byte() != moveFormat {
		d.Fail()
	}
	v.Member, v.Serial, v.Address = d.Member(), d.Uvarint(), string(d.Bytes(maxMoveBytes))
	d.Fill(v.Signature[:])
	if err := d.Finish(); err != nil {
		return Move{}, fmt.Errorf("%w of an address", err)
	}
	return v, nil
}

func (l *link) tell(v *Move) {
	if v == nil || v.Serial == 0 || l.version < moveVersion {
		return
	}
	if encoded := v.Encode(); len(encoded) <= maxMoveBytes {
		l.interject(wire.AppendBytes(binary.AppendUvarint(nil, signalMove), encoded))
	}
}

// inquire asks one linked peer, at random, where p is.
func (p *peer) inquire() {
	peers := p.mesh.roster.Load().peers
	for i, start := 0, rand.N(len(peers)); i < len(peers); i++ {
		if other := peers[(start+i)%len(peers)]; other != nil {
			if l := other.current(); l != nil && l.version >= moveVersion {
				l.signal(signalWhere + uint64(p.Index))
				return
			}
		}
	}
}

// onWhere reports whether a length asks where a member is.
func (p *peer) onWhere(l *link, length uint64) bool {
	if length < signalWhere || length >= signalWhere+wire.MaxMembers {
		return false
	}
	if sought := p.mesh.peer(int(length - signalWhere)); sought != nil {
		l.tell(sought.addresses.move())
	}
	return true
}

// onMove takes a move that p has made, or passes on.
func (p *peer) onMove(frame []byte) error {
	v, err := DecodeMove(frame)
	if err != nil {
		return err
	}
	m := p.mesh
	mover := m.peer(int(v.Member))
	if mover == nil || !mover.addresses.isNews(&v, mover == p) {
		return nil
	}
	// A bad signature is no fault: a peer that is behind passes on an old key's move.
	before := mover.addresses.best()
	err = errUnsignedMove
	if v.SignedBy(m.config.Cluster.ID(), mover.Key) {
		err = mover.learn(&v)
	}
	if err != nil {
		if p.moveLog.allow() {
			mover.logger.Warn("ignoring a peer's new address", "reason", err, "from", p.name)
		}
		return nil
	}
	// After a restore, a member tells of its address whether that is new or not.
	if v.Address != before {
		mover.logger.Info("a peer has moved", "address", v.Address)
	}
	if m.config.Moved != nil {
		m.config.Moved(v)
	}
	return nil
}

func (p *peer) learn(v *Move) error {
	address, err := cluster.ParseAddress(v.Address)
	if err != nil {
		return err
	}
	return p.addresses.learn(v, address, p.mesh.local)
}

// recall takes up the moves that an earlier run has stored.
func (m *Mesh) recall(moves []Move) {
	for _, v := range moves {
		if p := m.peer(int(v.Member)); p != nil && v.SignedBy(m.config.Cluster.ID(), p.Key) {
			_ = p.learn(&v) // one that is refused leaves the listed address
		}
	}
}
