package engine

import "github.com/witnesscast/witnesscast/internal/core/wire"

// SetPeerVersion says which version the link to a peer speaks. It belongs just
// before Connected. Until then the peer is taken to speak the newest.
func (e *Engine) SetPeerVersion(peer wire.MemberID, version wire.Version) {
	e.peers[peer].version = version
}

// Understands reports whether a peer can be sent a kind. It is for choosing
// another way to ask: the driver drops what a peer cannot be sent.
func (e *Engine) Understands(peer wire.MemberID, kind wire.Kind) bool {
	version := e.peers[peer].version
	return version == 0 || version >= kind.Since()
}
