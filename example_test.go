package witnesscast_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"path/filepath"

	"github.com/witnesscast/witnesscast"
)

// startCluster runs four members on loopback. In real use, each member's
// directory goes to its own host, and each host opens one.
func startCluster() (nodes []*witnesscast.Node, stop func()) {
	dir, err := os.MkdirTemp("", "witnesscast-example")
	check(err)
	var members []witnesscast.Member
	var listeners []net.Listener
	for _, name := range []string{"north", "east", "south", "west"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		check(err)
		listeners = append(listeners, listener)
		members = append(members, witnesscast.Member{Name: name, Address: listener.Addr().String()})
	}
	_, err = witnesscast.CreateCluster(dir, members, witnesscast.ClusterConfig{})
	check(err)
	for i, member := range members {
		node, err := witnesscast.Open(witnesscast.Config{Dir: filepath.Join(dir, member.Name), Listener: listeners[i]})
		check(err)
		nodes = append(nodes, node)
	}
	return nodes, func() {
		for _, node := range nodes {
			check(node.Close())
		}
		check(os.RemoveAll(dir))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	nodes, stop := startCluster()
	defer stop()
	ctx := context.Background()

	id, err := nodes[0].Broadcast(ctx, witnesscast.Message{Topic: "orders", Data: []byte("two teas")})
	check(err)
	fmt.Println("sent", id)

	for d, err := range nodes[3].Deliveries(ctx, 0) {
		check(err)
		fmt.Printf("%s delivered %v on %s: %s\n", nodes[3].Name(), d.ID, d.Topic, d.Data)
		break
	}
	// Output:
	// sent north/1
	// west delivered north/1 on orders: two teas
}

// A key makes it safe to repeat a call whose outcome was lost.
func ExampleNode_Broadcast_retry() {
	nodes, stop := startCluster()
	defer stop()

	for range 2 {
		id, err := nodes[1].Broadcast(context.Background(), witnesscast.Message{Data: []byte("refund 30"), Key: "refund-7041"})
		check(err)
		fmt.Println(id)
	}
	// Output:
	// east/1
	// east/1
}

// One goroutine can have many messages on their way. They share batches.
func ExampleNode_Submit() {
	nodes, stop := startCluster()
	defer stop()
	ctx := context.Background()

	var last *witnesscast.Pending
	for i := range 10_000 {
		var err error
		last, err = nodes[2].Submit(ctx, witnesscast.Message{Data: fmt.Append(nil, "reading ", i)})
		check(err)
	}
	id, err := last.Wait(ctx) // a source's messages are delivered in order
	check(err)
	fmt.Println(id)
	// Output: south/10000
}
