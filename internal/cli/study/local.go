package study

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/plan"
)

// clusterMemory keeps the garbage of the largest cluster from taking it past 12 GiB.
const clusterMemory = 10 << 30

// limitMemory lowers the collector's limit until undo. A lower GOMEMLIMIT stays.
func limitMemory(bytes int64) (undo func()) {
	before := debug.SetMemoryLimit(-1)
	debug.SetMemoryLimit(min(before, bytes))
	return func() { debug.SetMemoryLimit(before) }
}

// scratchFlag is for the commands that run a whole cluster in this process.
type scratchFlag struct {
	Scratch string `xor:"scratch" placeholder:"DIR" help:"Where the stores go, until the run ends (default: the system's temporary directory)."`
}

// withScratch runs job in a new directory, which it then removes.
func (f scratchFlag) withScratch(job func(dir string) error) error {
	defer limitMemory(clusterMemory)()
	dir, err := os.MkdirTemp(f.Scratch, "wcast-")
	if err != nil {
		return fmt.Errorf("cannot make a directory for the stores: %w; choose another with --scratch", err)
	}
	return errors.Join(job(dir), os.RemoveAll(dir))
}

func localParams(members, faults int, protocol string, rounds frame.Rounds) (cluster.Params, error) {
	if members < 1 || members > localnet.MaxMembers {
		return cluster.Params{}, frame.Usagef("--members is %d, but one process can run 1 to %d; wcast sim runs larger clusters", members, localnet.MaxMembers)
	}
	params, err := cluster.PlanParams(plan.Request{Members: members, Faults: faults, Protocol: protocol, Rounds: int(rounds)})
	if err != nil {
		return params, frame.Usage(err)
	}
	return params, nil
}

func errNoRounds(baseline string) error {
	return frame.Usagef("--rounds is for auto, wbb and bracha, and %s has no such choice; leave it out", baseline)
}

// linksOf says what carries a local cluster's TLS: as a word for JSON, and for a person.
func linksOf(members int) (word, text string) {
	if localnet.InMemory(members) {
		return "memory", "TLS through memory, not sockets, with longer timeouts"
	}
	return "loopback", "TLS on loopback"
}
