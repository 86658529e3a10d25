package localnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
)

// MaxSocketMembers is the largest cluster that is linked over loopback TCP. Both
// ends of every link are in this process, and 256 members would need 65,280
// descriptors. A larger cluster runs the same TLS over pipes in memory.
const MaxSocketMembers = 128

// Hundreds of members share one processor, so a phase of their votes takes seconds.
// With the usual limits they would take each other for stalled.
const memorySilence = 5 * time.Minute

var memoryTiming = engine.Timing{MinTimeout: time.Minute, MaxTimeout: 5 * time.Minute}

var errNotListening = errors.New("it is not running")

// InMemory reports whether a cluster of this size is linked through memory.
func InMemory(members int) bool { return members > MaxSocketMembers }

// network makes a cluster's ports, and dials them.
type network struct {
	inMemory bool
	ports    sync.Map // by address
	count    atomic.Int32
}

func (w *network) newPort() (port *Port, err error) {
	if w.inMemory {
		port = &Port{address: memoryAddress(fmt.Sprintf("port%d.invalid:1", w.count.Add(1)))}
	} else if port, err = NewPort(); err != nil {
		return nil, err
	}
	w.ports.Store(port.Address(), port)
	return port, nil
}

// dial refuses at once for a member that has yet to start. Its port would hang up
// only after the caller had made keys for TLS, which was most of a large cluster's start.
func (w *network) dial(ctx context.Context, address string) (net.Conn, error) {
	port, found := w.ports.Load(address)
	if !found || port.(*Port).listener() == nil {
		return nil, errNotListening
	}
	if !w.inMemory {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}
	ours, theirs := newPipe()
	if !port.(*Port).offer(theirs) {
		return nil, errNotListening
	}
	return ours, nil
}
