package study

import (
	"fmt"
	"math"
	"time"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/lab/bench"
	"github.com/witnesscast/witnesscast/internal/lab/sampled"
)

type benchCommand struct {
	Members  int           `required:"" placeholder:"N" help:"Members to run in this process."`
	Faults   *int          `placeholder:"F" help:"Faults to tolerate (default: as many as can be)."`
	Protocol string        `default:"auto" enum:"auto,wbb,bracha,sampled,floor" help:"One of ${enum}. floor has no signatures or votes: it is the limit to compare with."`
	Size     int           `default:"256" help:"Bytes in a message."`
	Duration time.Duration `default:"5s" help:"How long to measure, after a warm-up. At full load it goes on until each source has had one more delivery."`
	Batch    int           `placeholder:"COUNT" help:"Most messages in one instance (default: as many as fit)."`
	Sources  *int          `placeholder:"S" help:"Members that broadcast (default: all, or 16 past 128 members)."`
	Rate     float64       `placeholder:"R" help:"Messages a second to offer, over all sources (default: as many as the cluster takes)."`
	frame.RoundsFlag
	codingFlag
	scratchFlag
}

type benchReport struct {
	Protocol            string  `json:"protocol"`
	Rounds              int     `json:"rounds"` // 0 for the floor
	Members             int     `json:"members"`
	Faults              int     `json:"faults"`
	Links               string  `json:"links"`
	MessagesPerSecond   float64 `json:"messages_per_second"`
	P50                 float64 `json:"p50_ms"`
	P99                 float64 `json:"p99_ms"`
	BytesPerMessage     float64 `json:"bytes_per_message"`
	CPUPerMessage       float64 `json:"cpu_us_per_message"`
	MessagesPerInstance float64 `json:"messages_per_instance"`
	Recovered           uint64  `json:"recovered"`
}

func (c *benchCommand) Run(env *frame.Env) error {
	cfg, err := c.config()
	if err != nil {
		return err
	}
	links, linksText := linksOf(c.Members)
	report := benchReport{Links: links, Protocol: string(cfg.Params.Protocol), Rounds: cfg.Params.Rounds, Members: c.Members, Faults: cfg.Params.Faults}
	if cfg.Baseline != nil {
		report.Protocol = c.Protocol
	}
	if c.Protocol == "floor" {
		report.Rounds = 0
	}
	fmt.Fprintf(env.Stderr, "Measuring %s with n=%d, f=%d and messages of %d bytes, for %v…\n", frame.ProtocolText(report.Protocol, report.Rounds), c.Members, report.Faults, c.Size, c.Duration)
	var result bench.Result
	if err := c.withScratch(func(dir string) (err error) {
		cfg.Dir = dir
		result, err = bench.Run(env.Context, cfg)
		return err
	}); err != nil {
		return err
	}
	report.MessagesPerSecond, report.BytesPerMessage = tenths(result.MessagesPerSecond), tenths(result.BytesPerMessage)
	report.P50, report.P99 = float64(result.P50.Microseconds())/1000, float64(result.P99.Microseconds())/1000
	report.MessagesPerInstance, report.Recovered = tenths(result.MessagesPerInstance), result.Recovered
	report.CPUPerMessage = math.Round(100*result.MicrosecondsPerMessage) / 100
	var rows frame.Rows
	rows.Add("Throughput", "%s messages/s, each delivered by every member", frame.Commas(result.MessagesPerSecond))
	rows.Add("Latency", "p50 %.1f ms, p99 %.1f ms", report.P50, report.P99)
	rows.Add("Traffic", "%s bytes a message, over all links; %s", frame.Commas(result.BytesPerMessage), linksText)
	rows.Add("Processor", "%.1f µs a message, over all members", report.CPUPerMessage)
	rows.Add("Batches", "%.1f messages an instance; %d instances needed recovery", report.MessagesPerInstance, report.Recovered)
	return env.Print(report, rows.String())
}

func tenths(value float64) float64 { return math.Round(10*value) / 10 }

func (c *benchCommand) config() (cfg bench.Config, err error) {
	cfg = bench.Config{Members: c.Members, Size: c.Size, Duration: c.Duration, Batch: c.Batch, Sources: frame.Given(c.Sources, defaultSources(c.Members)), Rate: c.Rate, Coding: c.Coding}
	protocol, faults := c.Protocol, frame.Given(c.Faults, cluster.MaxFaults(c.Members))
	if protocol == "floor" || protocol == "sampled" {
		if c.Rounds == 1 {
			return cfg, errNoRounds(protocol)
		}
		protocol = string(cluster.Bracha) // so that the cluster has no witnesses
	}
	if cfg.Params, err = localParams(c.Members, faults, protocol, c.Rounds); err != nil {
		return cfg, err
	}
	switch c.Protocol {
	case "floor":
		cfg.Baseline = bench.Floor
	case "sampled":
		cfg.Baseline = &node.Baseline{New: sampled.Draw(c.Members, sampled.Choose(c.Members, faults), [32]byte{}).New}
	}
	switch {
	case c.Size < 0 || c.Size > cfg.Params.MaxMessageBytes:
		err = frame.Usagef("--size is %d, but a message holds 0 to %d bytes", c.Size, cfg.Params.MaxMessageBytes)
	case c.Duration <= 0 || c.Duration > time.Hour:
		err = frame.Usagef("--duration is %v; give more than 0s and at most 1h", c.Duration)
	case c.Batch < 0 || c.Batch > wire.MaxBatchMessages:
		err = frame.Usagef("--batch is %d; give 1 to %d, or leave it out", c.Batch, wire.MaxBatchMessages)
	case cfg.Sources < 1 || cfg.Sources > c.Members:
		err = frame.Usagef("--sources is %d; give 1 to %d, the number of members", cfg.Sources, c.Members)
	case c.Rate != 0 && !(c.Rate*c.Duration.Seconds() >= 1 && c.Rate <= 1e9):
		err = frame.Usagef("--rate is %v; give %.3g to 1e9 messages a second, or leave it out", c.Rate, 1/c.Duration.Seconds())
	}
	return cfg, err
}

// defaultSources keeps a run to minutes: it lasts until every source has had a few turns.
func defaultSources(members int) int {
	if localnet.InMemory(members) {
		return 16
	}
	return members
}
