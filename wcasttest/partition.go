package wcasttest

import (
	"context"
	"errors"
	"net"
	"sync"
)

var errPartitioned = errors.New("cut off by a partition")

// Partition splits the cluster until Heal or the next Partition. Each group of
// members reaches only itself, and those in no group make one more. So
// Partition([]int{3}) cuts off m3. Links between groups close at once.
func (c *Cluster) Partition(groups ...[]int) {
	c.t.Helper()
	sides := make(map[string]int)
	for group, members := range groups {
		for _, i := range members {
			if i < 0 || i >= len(c.ports) {
				c.t.Fatalf("wcasttest: there is no member %d", i)
			}
			address := c.ports[i].Address()
			if sides[address] != 0 {
				c.t.Fatalf("wcasttest: member %d is listed twice", i)
			}
			sides[address] = group + 1
		}
	}
	c.network.split(sides)
}

// Heal ends a partition. Members find each other again within a few seconds.
func (c *Cluster) Heal() { c.network.split(nil) }

// network knows members by their addresses, and each link by the end that dialled.
type network struct {
	mutex sync.Mutex
	sides map[string]int
	links map[*link]struct{}
}

func (n *network) split(sides map[string]int) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.sides = sides
	for l := range n.links {
		if sides[l.from] != sides[l.to] {
			l.Conn.Close()
		}
	}
}

// socket is one member's place in the network.
type socket struct {
	net.Listener
	network *network
}

func (s socket) DialPeer(ctx context.Context, address string) (net.Conn, error) {
	connection, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	n := s.network
	l := &link{Conn: connection, network: n, from: s.Addr().String(), to: address}
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if n.sides[l.from] != n.sides[l.to] {
		connection.Close()
		return nil, errPartitioned
	}
	if n.links == nil {
		n.links = make(map[*link]struct{})
	}
	n.links[l] = struct{}{}
	return l, nil
}

type link struct {
	net.Conn
	network  *network
	from, to string
}

func (l *link) Close() error {
	l.network.mutex.Lock()
	defer l.network.mutex.Unlock()
	delete(l.network.links, l)
	return l.Conn.Close()
}
