// Netns repeats the comparison of protocols with real processes, each in a
// network namespace of its own behind a link that tc caps, and sets the
// simulator's prediction beside each result.
//
//	sudo go run ./scripts/netns [-members 16,64] [-mbits 20,0.125] [-large]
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

// experiment is one run.
type experiment struct {
	protocol string
	members  int
	megabits float64
	Load
}

func (e experiment) faults() int { return max(e.members/10, 1) }

// Load is what the members are told: the first Sources broadcast Each instances.
type Load struct {
	Sources, Each, Bytes int
	Coding               string
}

func (l Load) instances() int { return l.Sources * l.Each }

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
	large := flag.Bool("large", false, "compare whole bodies with coded ones instead: one source, 1 MB each")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	sizes, sizesErr := numbers(*members, 4, maxMembers)
	speeds, speedsErr := numbers(*megabits, 0.05, 10_000)
	err := errors.Join(sizesErr, speedsErr)
	if err == nil && *large {
		err = sweepLarge(ctx, sizes, speeds)
	} else if err == nil {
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

const figuresHeading = "| Instances/s | Ratio | Simulated | Off by | CPU busy | Recovered |\n|---|---|---|---|---|---|---|---|---|"

func sweep(ctx context.Context, sizes, speeds []float64, protocols []string) error {
	fmt.Println("| Members | Mbit/s | Protocol " + figuresHeading)
	for _, size := range sizes {
		for _, speed := range speeds {
			var rivals []experiment
			for _, protocol := range protocols {
				// Enough to keep the links busy for a while, and at least one each.
				members, instances := int(size), int(min(512*speed, 1024))
				rivals = append(rivals, experiment{protocol: protocol, members: members, megabits: speed, Load: Load{
					Sources: members, Each: max(instances/members, 1), Bytes: messageBytes, Coding: "auto",
				}})
			}
			if err := printRows(ctx, rivals, func(e experiment) string { return e.protocol }); err != nil {
				return err
			}
		}
	}
	return nil
}

// printRows runs experiments, and sets each against the first.
func printRows(ctx context.Context, rivals []experiment, label func(experiment) string) error {
	var first float64
	for i, e := range rivals {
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
		fmt.Printf("| %d | %v | %s | %.4g | %.2f | %.4g | %+.0f%% | %.0f%% | %d |\n", e.members, e.megabits, label(e),
			measured.rate, measured.rate/first, predicted, 100*(predicted/measured.rate-1), 100*measured.busy, measured.recovered)
	}
	return nil
}

func (e experiment) predict(ctx context.Context) (float64, error) {
	contender, err := compare.NewContender(e.protocol, e.members, e.faults())
	coding, codingErr := e.coding()
	if err := errors.Join(err, codingErr); err != nil {
		return 0, err
	}
	result, err := sim.Run(ctx, sim.Config{
		Members: e.members, Params: contender.Params, Machine: contender.Machine, Coding: coding, Seed: 1, DiskDelay: time.Millisecond,
		Network: sim.Network{Latency: 200 * time.Microsecond, Bandwidth: 1e6 * e.megabits},
		Load:    sim.Load{Instances: e.instances(), Sources: e.Sources, Size: e.Bytes},
	})
	if err != nil {
		return 0, err
	}
	return result.Throughput(), nil
}
