// Booking is a ticket service whose theatre sells a seat twice, and is exposed.
// It runs four real members in one process:
//
//	go run ./examples/booking
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/audit"
)

var agents = []string{"north", "south", "west"}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "booking-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	listeners, err := createCluster(dir)
	if err != nil {
		return err
	}
	auditors := map[string]*audit.Auditor{}
	for name, listener := range listeners {
		node, err := witnesscast.Open(witnesscast.Config{Dir: filepath.Join(dir, name), Listener: listener})
		if err != nil {
			return err
		}
		defer node.Close()
		config := audit.Config{Spec: spec, Dir: filepath.Join(dir, name, "audit")}
		if name == theatre {
			config.Spec = crookedSpec
		}
		if auditors[name], err = audit.Open(node, config); err != nil {
			return err
		}
		defer auditors[name].Close()
	}

	if err := sellSeats(ctx, auditors); err != nil {
		return err
	}
	return showProof(ctx, auditors, filepath.Join(dir, "cluster.toml"))
}

func createCluster(dir string) (map[string]net.Listener, error) {
	listeners := map[string]net.Listener{}
	var members []witnesscast.Member
	for _, name := range append([]string{theatre}, agents...) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		listeners[name] = listener
		members = append(members, witnesscast.Member{Name: name, Address: listener.Addr().String()})
	}
	_, err := witnesscast.CreateCluster(dir, members, witnesscast.ClusterConfig{})
	return listeners, err
}

func sellSeats(ctx context.Context, auditors map[string]*audit.Auditor) error {
	orders := []struct{ agent, seat string }{{"north", "C4"}, {"south", "C4"}, {"north", "A1"}, {"west", "A1"}}
	read := uint64(0)
	for _, order := range orders {
		if _, err := auditors[order.agent].Submit(ctx, []byte(order.seat)); err != nil {
			return err
		}
		// Any member can read any log. Each order here gets a segment to itself.
		for segment, err := range auditors[order.agent].Segments(ctx, theatre, read) {
			if err != nil {
				return err
			}
			fmt.Printf("%s asks for %s. The theatre says: %s.\n", order.agent, order.seat, segment.Steps[0].Outputs[0].Data)
			read = segment.Number
			break
		}
	}
	return nil
}

func showProof(ctx context.Context, auditors map[string]*audit.Auditor, clusterFile string) error {
	var proof []byte
	for _, agent := range agents {
		exposure, err := awaitExposure(ctx, auditors[agent])
		if err != nil {
			return err
		}
		fmt.Printf("%s holds a proof against %s.\n", agent, exposure.Member)
		proof = exposure.Proof
	}

	// An outsider needs no node: only the cluster file, the spec and the proof.
	cluster, err := witnesscast.LoadCluster(clusterFile)
	if err != nil {
		return err
	}
	exposure, err := audit.Verify(cluster, spec, proof)
	if err != nil {
		return err
	}
	fmt.Println("Checked offline:", exposure)
	return nil
}

func awaitExposure(ctx context.Context, auditor *audit.Auditor) (audit.Exposure, error) {
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		status, err := auditor.Status(ctx)
		if err != nil {
			return audit.Exposure{}, err
		}
		if len(status.Exposed) > 0 {
			return status.Exposed[0], nil
		}
	}
	return audit.Exposure{}, ctx.Err()
}
