package client_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/serve"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func loopback() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

// runMembers stands in for four hosts, each with wcast run.
func runMembers() (endpoints []client.Endpoint, clusterFile string, stop func()) {
	dir, peerPorts := must(os.MkdirTemp("", "witnesscast-client")), make([]net.Listener, 4)
	members := make([]witnesscast.Member, len(peerPorts))
	for i := range members {
		peerPorts[i] = loopback()
		members[i] = witnesscast.Member{Name: fmt.Sprint("m", i), Address: peerPorts[i].Addr().String()}
	}
	must(witnesscast.CreateCluster(dir, members, witnesscast.ClusterConfig{}))
	stop = func() { _ = os.RemoveAll(dir) }
	for i, member := range members {
		node := must(witnesscast.Open(witnesscast.Config{Dir: filepath.Join(dir, member.Name), Listener: peerPorts[i]}))
		server, rest := must(serve.Start(node, serve.Config{Listener: loopback()})), stop
		endpoints = append(endpoints, client.Endpoint{Address: server.Addr().String()})
		stop = func() { _, _ = server.Close(), node.Close(); rest() }
	}
	return endpoints, filepath.Join(dir, "cluster.toml"), stop
}

// A reader that believes no single member, and resumes by its position.
func Example() {
	endpoints, clusterFile, stop := runMembers()
	defer stop()
	ctx := context.Background()
	c := must(client.New(client.Config{Endpoints: endpoints, ClusterFile: clusterFile}))
	defer c.Close()

	var stored client.Position
	for _, order := range []string{"3 crates", "5 barrels"} {
		id := must(c.Send(ctx, client.Message{Topic: "orders", Data: []byte(order), Key: order}))

		watch := c.Watch(client.WatchOptions{After: stored})
		for d, err := range watch.Deliveries(ctx) {
			fmt.Println(d.ID, string(d.Data), err)
			if stored = watch.Position(); d.ID == id {
				break
			}
		}
	}
	// Output:
	// m0/1 3 crates <nil>
	// m0/2 5 barrels <nil>
}

func ExampleClient_Receipt() {
	endpoints, clusterFile, stop := runMembers()
	defer stop()
	ctx := context.Background()
	c := must(client.New(client.Config{Endpoints: endpoints[:1]}))
	defer c.Close()

	bids := func(yield func(client.Message, error) bool) {
		_ = yield(client.Message{Data: []byte("bid 40")}, nil) && yield(client.Message{Data: []byte("bid 45")}, nil)
	}
	var last client.ID
	must(0, c.Stream(ctx, bids, func(ids []client.ID) error {
		last = ids[len(ids)-1]
		return nil
	}))
	receipt := must(c.Receipt(ctx, last))

	// Anyone with the cluster file can check it, with no network.
	id, message, err := client.VerifyReceipt(clusterFile, receipt)
	fmt.Println(id, string(message.Data), err)
	// Output: m0/2 bid 45 <nil>
}
