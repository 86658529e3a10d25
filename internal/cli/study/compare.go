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

const (
	// By default a sweep has as many instances as lanes, which spreads the witnesses' load well.
	usualInstances = 256
	// usualMemory bounds its runs' estimates together. Those include some of the
	// garbage collector's slack, so the process can be held to processMemory.
	usualMemory, processMemory = 4 << 30, 7 << 29
)

type compareCommand struct {
	Members   []int         `default:"16,64,256,1024" help:"Cluster sizes. A tenth of each may be faulty."`
	Instances *int          `placeholder:"I" help:"Instances in each loaded run (default: 256, or fewer in a run that would take the process past 4 GiB). More share the witnesses' load more evenly."`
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
	memory := availableMemory()
	if c.Instances == nil {
		memory = min(memory, usualMemory)
		sweep.RunBytes = float64(memory)
	}
	rows, err := planSweep(sweep)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(rows, func(r compare.Row) bool { return r.Estimate().Bytes > usualMemory }) && c.Instances == nil {
		// Otherwise the garbage of one run lingers through the next.
		defer limitMemory(processMemory)()
	}
	fmt.Fprintf(env.Stderr, "Simulating %d runs…\n", len(rows))
	bar := env.Progress("Comparing (per mille)", 1000)
	err = compare.Measure(env.Context, rows, memory, func(share float64) { _ = bar.Set(int(1000 * share)) })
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
	return printComparison(env, rows, sweep.Instances)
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
func printComparison(env *frame.Env, rows []compare.Row, instances int) error {
	const layout = "%7v  %-9s  %9v  %11s  %9s  %7s  %12s  %8s  %9s\n"
	var table strings.Builder
	fmt.Fprintf(&table, layout, "members", "protocol", "instances", "instances/s", "× bracha", "p50 ms", "bytes/member", "busiest", "unsafe")
	for _, r := range rows {
		if r.Scenario == compare.Loaded && r.Instances() < instances {
			env.Warnf("to fit in memory, %s with %d members ran %d instances, which understates its throughput; --instances %d runs them all", r.Protocol, r.Members, r.Instances(), instances)
		}
		if r.Failure != "" {
			env.Warnf("%s with %d members, %d of them silent, failed: %s", r.Protocol, r.Members, r.Silent, r.Failure)
		}
		if env.JSON {
			if err := env.Print(r, ""); err != nil {
				return err
			}
		} else if r.Scenario == compare.Loaded && r.Failure == "" {
			bracha := math.Max(compare.Find(rows, compare.Loaded, compare.Bracha, r.Members).InstancesPerSecond, 1e-9)
			fmt.Fprintf(&table, layout, r.Members, r.Protocol, r.Instances(), report.Number(r.InstancesPerSecond), report.Number(r.InstancesPerSecond/bracha),
				report.Number(r.P50), frame.Commas(r.BytesPerMember), frame.Commas(r.BusiestBytes), report.Number(r.Unsafe))
		}
	}
	if env.JSON {
		return nil
	}
	for _, c := range compare.CodedRuns(rows) {
		fmt.Fprintf(&table, "One source of 1 MB bodies, %d members: %s a second in pieces, %s times as many as whole; the busiest sends %s bytes for each.\n",
			c.Members, report.Number(c.InstancesPerSecond), report.Number(c.Gain()), frame.Commas(c.BusiestBytes))
	}
	return env.Print(nil, table.String())
}
