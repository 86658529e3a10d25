// Netns repeats the comparison of protocols with real processes, each in a
// network namespace of its own behind a link that tc caps, and sets the
// simulator's prediction beside each result.
//
//	sudo go run ./scripts/netns [-members 16,64] [-mbits 20,0.125]
//
// It needs Linux, root and iproute2. Its traffic stays inside the namespaces
// that it makes, and it removes them when it ends.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/witnesscast/witnesscast/internal/lab/compare"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

const (
	maxMembers   = 64
	messageBytes = 32
	runLimit     = 10 * time.Minute
)

// experiment is one run: every member broadcasts its share of the instances.
type experiment struct {
	protocol        string
	members, faults int
	megabits        float64
	each            int
}

func main() {
	log.SetFlags(0)
	if len(os.Args) == 5 && os.Args[1] == memberCommand {
		if err := runMember(os.Args[2], os.Args[3], os.Args[4]); err != nil {
			log.Fatal(err)
		}
		return
	}
	members := flag.String("members", "16,64", "cluster sizes, up to 64")
	megabits := flag.String("mbits", "20,0.125", "link speeds, in Mbit/s")
	protocols := flag.String("protocols", "bracha,auto,wbb,sampled", "protocols; ratios are to the first")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	sizes, sizesErr := numbers(*members, 4, maxMembers)
	speeds, speedsErr := numbers(*megabits, 0.05, 10_000)
	err := errors.Join(sizesErr, speedsErr)
	if err == nil {
		err = sweep(ctx, sizes, speeds, strings.Split(*protocols, ","))
	}
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func numbers(list string, least, most float64) (values []float64, _ error) {
	for text := range strings.SplitSeq(list, ",") {
		value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		if err != nil || !(value >= least && value <= most) {
			return nil, fmt.Errorf("%q is not a number from %v to %v", text, least, most)
		}
		values = append(values, value)
	}
	return values, nil
}

func sweep(ctx context.Context, sizes, speeds []float64, protocols []string) error {
	fmt.Println("| Members | Mbit/s | Protocol | Instances/s | Ratio | Simulated | Off by | CPU busy | Recovered |\n|---|---|---|---|---|---|---|---|---|")
	for _, size := range sizes {
		for _, speed := range speeds {
			var first float64
			for i, protocol := range protocols {
				// Enough to keep the links busy for a while, and at least one each.
				members, instances := int(size), int(min(512*speed, 1024))
				e := experiment{protocol: protocol, members: members, faults: max(members/10, 1), megabits: speed, each: max(instances/members, 1)}
				measured, err := e.measure(ctx)
				if err != nil {
					return fmt.Errorf("%+v: %w", e, err)
				}
				predicted, err := e.predict(ctx)
				if err != nil {
					return err
				}
				if i == 0 {
					first = measured.rate
				}
				fmt.Printf("| %d | %v | %s | %.1f | %.2f | %.1f | %+.0f%% | %.0f%% | %d |\n", members, speed, protocol,
					measured.rate, measured.rate/first, predicted, 100*(predicted/measured.rate-1), 100*measured.busy, measured.recovered)
			}
		}
	}
	return nil
}

func (e experiment) predict(ctx context.Context) (float64, error) {
	contender, err := compare.NewContender(e.protocol, e.members, e.faults)
	if err != nil {
		return 0, err
	}
	result, err := sim.Run(ctx, sim.Config{
		Members: e.members, Params: contender.Params, Machine: contender.Machine, Seed: 1, DiskDelay: time.Millisecond,
		Network: sim.Network{Latency: 200 * time.Microsecond, Bandwidth: 1e6 * e.megabits},
		Load:    sim.Load{Instances: e.each * e.members, Size: messageBytes},
	})
	if err != nil {
		return 0, err
	}
	return result.Throughput(), nil
}
