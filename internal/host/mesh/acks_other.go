//go:build !linux

package mesh

import "net"

// acksOf knows nothing here, so every frame leaves at once.
func acksOf(net.Conn) acks { return acks{} }
