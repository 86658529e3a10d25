package localnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// MaxSocketMembers is the largest cluster that is linked over loopback TCP. Both
// ends of every link are in this process, and 256 members would need 65,280
// descriptors. A larger cluster runs the same TLS over pipes in memory.
const MaxSocketMembers = 128

// memorySilence allows for a processor that hundreds of members share.
const memorySilence = 2 * time.Minute

var errNotListening = errors.New("it is not running")

// InMemory reports whether a cluster of this size is linked through memory.
func InMemory(members int) bool { return members > MaxSocketMembers }

// memoryNetwork has ports that only its own dial can reach.
type memoryNetwork struct {
	ports sync.Map // by address
	count atomic.Int32
}

func (m *memoryNetwork) newPort() *Port {
	port := &Port{address: memoryAddress(fmt.Sprintf("port%d.invalid:1", m.count.Add(1)))}
	m.ports.Store(port.Address(), port)
	return port
}

func (m *memoryNetwork) dial(_ context.Context, address string) (net.Conn, error) {
	ours, theirs := newPipe()
	if port, found := m.ports.Load(address); !found || !port.(*Port).offer(theirs) {
		return nil, errNotListening
	}
	return ours, nil
}
