package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/lab/compare"
)

const memberCommand = "member"

// runMember is the node that `wcast run` runs, held to one message an instance.
func runMember(dir, protocol, loadJSON string) error {
	var load Load
	if err := json.Unmarshal([]byte(loadJSON), &load); err != nil {
		return err
	}
	n, h, err := open(dir, protocol, load)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), runLimit)
	defer cancel()
	start := make(chan struct{})
	go func() {
		defer cancel()
		input := bufio.NewReader(os.Stdin)
		if _, err := input.ReadString('\n'); err == nil {
			close(start)
			_, _ = io.Copy(io.Discard, input)
		}
	}()

	await(ctx, func() bool { status := n.Status(); return status.Ready && status.Connected == h.Cluster.Size()-1 })
	fmt.Println(0)
	select {
	case <-start:
	case <-ctx.Done():
	}
	for i := 0; i < load.Each && h.Self < load.Sources && err == nil; i++ {
		_, err = n.Submit(ctx, "", make([]byte, load.Bytes), "")
	}
	if await(ctx, func() bool { return err != nil || n.Cursor() == uint64(load.instances()) }) && err == nil {
		fmt.Println(n.Status().Recovered)
		<-ctx.Done() // the others may still need this member
	}
	return errors.Join(err, n.Close())
}

func open(dir, protocol string, load Load) (*node.Node, *home.Home, error) {
	h, err := home.Load(dir)
	coding, codingErr := load.coding()
	if err := errors.Join(err, codingErr); err != nil {
		return nil, nil, err
	}
	options := node.Options{Cluster: h.Cluster, Self: h.Self, Key: h.Key, StoreDir: h.StoreDir(), Listen: h.ListenAddress(), BatchLimit: 1, Coding: coding}
	// The slowest links queue for longer than a mesh would wait, and the sampled
	// broadcast cannot make up for a link that was given up.
	options.Silence = runLimit
	contender, err := compare.NewContender(protocol, h.Cluster.Size(), h.Cluster.Faults)
	if err != nil {
		return nil, nil, err
	}
	if contender.Machine != nil {
		options.Baseline = &node.Baseline{New: contender.Machine}
	}
	n, err := node.Open(options)
	return n, h, err
}

func await(ctx context.Context, condition func() bool) bool {
	for !condition() {
		select {
		case <-time.After(50 * time.Millisecond):
		case <-ctx.Done():
			return false
		}
	}
	return true
}
