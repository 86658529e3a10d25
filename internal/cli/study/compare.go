package study

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/compare"
	"github.com/witnesscast/witnesscast/internal/lab/report"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// By default a sweep has as many instances as lanes, which spreads the witnesses' load well.
const usualInstances, fewestInstances = 256, 16

type compareCommand struct {
	Members   []int         `default:"16,64,256,1024" help:"Cluster sizes. A tenth of each may be faulty."`
	Instances *int          `placeholder:"I" help:"Instances in each loaded run (default: 256, or fewer if memory is short). More share the witnesses' load more evenly."`
	Bandwidth bitRate       `default:"20Mbit" help:"Each member's link."`
	Latency   time.Duration `default:"10ms" help:"One-way delay."`
	Seed      uint64        `default:"1" help:"Seed of every run."`
	Report    string        `default:"compare.html" placeholder:"FILE.html" help:"The page to write (default compare.html). Its data goes beside it as CSV."`
	Charts    string        `placeholder:"DIR" help:"Also write each chart to DIR/<name>.svg."`
}

func (c *compareCommand) Run(env *frame.Env) error {
	if err := c.check(); err != nil {
		return err
	}
	sweep := compare.Sweep{
		Sizes: slices.Compact(slices.Sorted(slices.Values(c.Members))), Instances: frame.Given(c.Instances, usualInstances), Seed: c.Seed,
		Network: sim.Network{Latency: c.Latency, Bandwidth: float64(c.Bandwidth)},
	}
	rows, err := planSweep(sweep)
	for err != nil && c.Instances == nil && sweep.Instances > fewestInstances {
		sweep.Instances /= 2
		if rows, err = planSweep(sweep); err == nil {
			env.Warnf("this machine has room for only %d instances a run, which loads witnesses unevenly and understates their throughput", sweep.Instances)
		}
	}
	if err != nil {
		return err
	}
	fmt.Fprintf(env.Stderr, "Simulating %d runs…\n", len(rows))
	bar := env.Progress("Comparing (per mille)", 1000)
	err = compare.Measure(env.Context, rows, availableMemory(), func(share float64) { _ = bar.Set(int(1000 * share)) })
	if _ = bar.Finish(); err != nil {
		return err
	}
	page := sweep.Page(rows)
	if err := c.writeCharts(page); err != nil {
		return err
	}
	if err := frame.WriteReport(env, c.Report, page); err != nil {
		return err
	}
	return printComparison(env, rows)
}

// planSweep lists a sweep's runs, if each fits this machine.
func planSweep(sweep compare.Sweep) ([]compare.Row, error) {
	rows, err := sweep.Plan()
	if err != nil {
		return nil, frame.Usage(err)
	}
	for _, row := range rows {
		if err := checkFits(row.Estimate()); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

func (c *compareCommand) check() error {
	switch {
	case len(c.Members) == 0 || len(c.Members) > 32 || slices.Min(c.Members) < 4 || slices.Max(c.Members) > wire.MaxMembers:
		return frame.Usagef("--members takes 1 to 32 sizes, each from 4 to %d, such as 16,64,256", wire.MaxMembers)
	case c.Instances != nil && (*c.Instances < 1 || *c.Instances > 1_000_000):
		return frame.Usagef("--instances is %d; give 1 to 1000000", *c.Instances)
	case c.Latency < 0 || c.Latency > time.Second:
		return frame.Usagef("--latency is %v; give 0s to 1s", c.Latency)
	}
	if c.Charts != "" {
		if err := os.MkdirAll(c.Charts, 0o755); err != nil {
			return frame.Usagef("--charts: %w", err)
		}
	}
	return frame.CheckReportPath(c.Report)
}

func (c *compareCommand) writeCharts(page report.Page) (err error) {
	for i := 0; c.Charts != "" && i < len(page.Charts) && err == nil; i++ {
		err = os.WriteFile(filepath.Join(c.Charts, page.Charts[i].Name+".svg"), []byte(page.Charts[i].SVG()), 0o644)
	}
	return err
}

// printComparison prints every run as JSON, or the loaded ones as a table.
func printComparison(env *frame.Env, rows []compare.Row) error {
	const layout = "%7v  %-9s  %11s  %9s  %7s  %12s  %8s  %9s\n"
	var table strings.Builder
	fmt.Fprintf(&table, layout, "members", "protocol", "instances/s", "× bracha", "p50 ms", "bytes/member", "busiest", "unsafe")
	for _, r := range rows {
		if r.Failure != "" {
			env.Warnf("%s with %d members, %d of them silent, failed: %s", r.Protocol, r.Members, r.Silent, r.Failure)
		}
		if env.JSON {
			if err := env.Print(r, ""); err != nil {
				return err
			}
		} else if r.Scenario == compare.Loaded && r.Failure == "" {
			bracha := math.Max(compare.Find(rows, compare.Loaded, compare.Bracha, r.Members).InstancesPerSecond, 1e-9)
			fmt.Fprintf(&table, layout, r.Members, r.Protocol, report.Number(r.InstancesPerSecond), report.Number(r.InstancesPerSecond/bracha),
				report.Number(r.P50), frame.Commas(r.BytesPerMember), frame.Commas(r.BusiestBytes), report.Number(r.Unsafe))
		}
	}
	if env.JSON {
		return nil
	}
	return env.Print(nil, table.String())
}
