package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

// A faulty member may name any host as its own. All that the host gets is the start
// of a TLS handshake, and these bound how many hosts get that, and how often.
const (
	// A member may move moveBurst times at once, and then once in each moveInterval.
	moveBurst    = 8
	moveInterval = 10 * time.Minute
	// After eagerDials in a row have failed, a learnt address gets one in each lazyDials.
	eagerDials = 64
	lazyDials  = 16
)

var (
	errRestless     = fmt.Errorf("it has moved over %d times in a short while", moveBurst)
	errUnsignedMove = errors.New("its present key did not sign it")
	errNoAddress    = errors.New("its address is not known, so it has to call first")
	errInward       = errors.New("the address that it gave leads to this machine itself, or is link-local")
)

// addresses is where one peer may be. The listed address stays in use beside a
// learnt one, since it may be this member's own way there, such as a tunnel.
type addresses struct {
	mutex  sync.Mutex
	listed string
	learnt *Move
	// rested is when all moves so far are paid for.
	rested time.Time
	// dials counts the attempts since the last link or move.
	dials int
}

func (a *addresses) list(address string) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.listed = address
}

func (a *addresses) move() *Move {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return a.learnt
}

// best is where the peer most likely is.
func (a *addresses) best() string {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.learnt != nil {
		return a.learnt.Address
	}
	return a.listed
}

// isNews believes a member's own link whatever the serial, which a lost disk and a
// wrong clock can lower.
func (a *addresses) isNews(v *Move, firstHand bool) bool {
	known := a.move()
	return known == nil || v.Serial > known.Serial || (firstHand && v.Serial != known.Serial)
}

func (a *addresses) learn(v *Move, address cluster.Address, local bool) error {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if ip, _ := netip.ParseAddr(address.Host); forbidden(ip, local) || (address.Loopback() && !local) {
		return errInward
	}
	now := time.Now()
	if a.rested.Before(now) {
		a.rested = now
	}
	if a.rested.Sub(now) > (moveBurst-1)*moveInterval {
		return errRestless
	}
	a.learnt, a.dials, a.rested = v, 0, a.rested.Add(moveInterval)
	return nil
}

// next is the address for the next attempt.
func (a *addresses) next() (address string, learnt bool) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	turn, every := a.dials, 2
	if a.dials++; turn >= eagerDials {
		every = lazyDials
	}
	if a.learnt != nil && turn%every == 0 && a.learnt.Address != a.listed {
		return a.learnt.Address, true
	}
	return a.listed, false
}

func (a *addresses) linked() {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.dials = 0
}

// forbidden keeps a peer from pointing this member at what only its machine can
// reach. local says that the cluster itself is on loopback.
func forbidden(ip netip.Addr, local bool) bool {
	ip = ip.Unmap()
	return ip.IsLinkLocalUnicast() || ip.IsUnspecified() || (ip.IsLoopback() && !local)
}

// onLoopback reports whether a cluster's members are all listed on one machine.
func onLoopback(c *cluster.Cluster) bool {
	for _, member := range c.Members {
		if address, err := cluster.ParseAddress(member.Address); err == nil && !address.Loopback() {
			return false
		}
	}
	return true
}

// connect dials the peer's next address. A learnt name is judged by what it resolves to.
func (p *peer) connect(ctx context.Context) (net.Conn, error) {
	switch address, learnt := p.addresses.next(); {
	case address == "":
		return nil, errNoAddress
	case p.mesh.config.Dial != nil:
		return p.mesh.config.Dial(ctx, address)
	case learnt:
		return (&net.Dialer{Control: p.mesh.vet}).DialContext(ctx, "tcp", address)
	default:
		return dialTCP(ctx, address)
	}
}

func (m *Mesh) vet(_, resolved string, _ syscall.RawConn) error {
	if address, err := netip.ParseAddrPort(resolved); err != nil || forbidden(address.Addr(), m.local) {
		return errInward
	}
	return nil
}
