package mesh

import (
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A link's version is settled by TLS's ALPN. Version 1 refuses any hello but its
// own, and neither offers nor heeds ALPN, so a link without ALPN speaks version 1.

// protocolNames lists the versions up to newest, the preferred first.
func protocolNames(newest wire.Version) (names []string) {
	for version := newest; version >= wire.Oldest; version-- {
		names = append(names, fmt.Sprintf("wcast/%d", version))
	}
	return names
}

// agreedVersion is known once TLS's handshake has succeeded.
func (m *Mesh) agreedVersion(l *link) wire.Version {
	if at := slices.Index(m.protocols, l.tls.ConnectionState().NegotiatedProtocol); at >= 0 {
		return m.config.Newest - wire.Version(at)
	}
	return wire.Oldest
}

// Version is what the latest link to a peer speaks, or zero if there was none.
func (m *Mesh) Version(peer int) wire.Version {
	if p := m.peer(peer); p != nil {
		return p.status().Version
	}
	return 0
}

func (m *Mesh) needs(head []byte) wire.Version {
	if m.config.Needs == nil {
		return wire.Oldest
	}
	return m.config.Needs(head)
}
