package node

import (
	"context"
	"net"
)

// DialerOf is how a listener dials, or nil if it leaves that to TCP. So wcasttest
// can partition its members with no setting in the public API.
func DialerOf(listener net.Listener) func(ctx context.Context, address string) (net.Conn, error) {
	if dialer, is := listener.(interface {
		DialPeer(context.Context, string) (net.Conn, error)
	}); is {
		return dialer.DialPeer
	}
	return nil
}
