package study

import (
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/lab/report"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/campaign"
)

type simRecord struct {
	Protocol            string   `json:"protocol"`
	Rounds              int      `json:"rounds"`
	Members             int      `json:"members"`
	Faults              int      `json:"faults"`
	Seed                uint64   `json:"seed"`
	Violations          []string `json:"violations"`
	BrokenAssumption    string   `json:"broken_assumption,omitempty"`
	Delivered           int      `json:"delivered"`
	Recovered           int      `json:"recovered"`
	Convicted           int      `json:"convicted"`
	MessagesPerInstance float64  `json:"messages_per_instance"`
	BytesPerMember      float64  `json:"bytes_per_member"`
	VoteBytesPerMember  float64  `json:"vote_bytes_per_member"`
	BusiestBytes        float64  `json:"busiest_bytes"`
	InstancesPerSecond  float64  `json:"instances_per_second"`
	P50                 float64  `json:"p50_ms"`
	TraceHash           string   `json:"trace_hash"`
	Epochs              int      `json:"epochs_ended,omitempty"`
	Pause               float64  `json:"pause_ms,omitempty"`
	BytesPerChange      float64  `json:"bytes_per_change,omitempty"`
}

func (c *simCommand) printRun(env *frame.Env, config sim.Config, r *sim.Result) error {
	cost := r.Cost()
	record := simRecord{
		Protocol: string(config.Params.Protocol), Rounds: config.Params.Rounds, Members: config.Members, Faults: config.Params.Faults, Seed: config.Seed,
		Violations: []string{}, BrokenAssumption: r.BrokenAssumption, Delivered: r.Delivered, Recovered: r.Recovered, Convicted: r.Convicted,
		MessagesPerInstance: cost.Messages, BytesPerMember: cost.Bytes, VoteBytesPerMember: cost.VoteBytes, BusiestBytes: cost.BusiestBytes,
		InstancesPerSecond: r.Throughput(), P50: float64(r.P50) / float64(time.Millisecond), TraceHash: fmt.Sprintf("%016x", r.Hash),
	}
	if config.Machine != nil {
		record.Protocol = c.Protocol
	}
	var rows frame.Rows
	rows.Add("Cluster", "%d members, up to %d faulty; protocol %s; seed %d, trace %s", record.Members, record.Faults, frame.ProtocolText(record.Protocol, record.Rounds), record.Seed, record.TraceHash)
	if w := config.Params.Witnesses; w.W > 0 {
		rows.Add("Witnesses", "w=%d, v=%d, k=%d, rule %s", w.W, w.V, w.K, w.Rule)
	}
	rows.Add("Delivered", "%d instances, %d of them through recovery; %d members convicted", r.Delivered, r.Recovered, r.Convicted)
	rows.Add("Speed", "%s instances/s and p50 %s ms, in simulated time", report.Number(record.InstancesPerSecond), report.Number(record.P50))
	rows.Add("Traffic", "%s messages an instance; %s bytes from the mean member, %s from the busiest", frame.Commas(cost.Messages), frame.Commas(cost.Bytes), frame.Commas(cost.BusiestBytes))
	if r.Epochs > 0 {
		mean, busiest := r.ChangeCost()
		record.Epochs, record.Pause, record.BytesPerChange = r.Epochs, float64(r.Pause)/float64(time.Millisecond), mean
		rows.Add("Changes", "%d made; the longest took %s ms; each took %s bytes from the mean member, %s from the busiest", r.Epochs, report.Number(record.Pause), frame.Commas(mean), frame.Commas(busiest))
	}
	if r.BrokenAssumption != "" {
		rows.Add("Outside", "This run was promised nothing: %s.", r.BrokenAssumption)
	}
	for _, violation := range r.Violations {
		record.Violations = append(record.Violations, violation.String())
		rows.Add("VIOLATION", "%v", violation)
	}
	if len(r.Violations) == 0 {
		rows.Add("Checker", "no violation")
	}
	if err := env.Print(record, rows.String()); err != nil || len(r.Violations) == 0 {
		return err
	}
	fmt.Fprintln(env.Stderr, strings.Join(r.Trace, "\n"))
	return fmt.Errorf("the run broke %s; replay it with\n%s", r.Violations[0].Property, replayCommand(env, config.Seed))
}

// replayCommand is this command line, for one seed.
func replayCommand(env *frame.Env, seed uint64) string {
	words := []string{"wcast"}
	for i := 0; i < len(env.Args); i++ {
		switch name, _, joined := strings.Cut(env.Args[i], "="); {
		case name != "--seed" && name != "--runs":
			words = append(words, frame.ShellQuoted(env.Args[i]))
		case !joined:
			i++
		}
	}
	return fmt.Sprint(strings.Join(words, " "), " --seed ", seed)
}

type campaignRecord struct {
	Runs        int      `json:"runs"`
	Violations  []string `json:"violations"`
	Corruptible int      `json:"runs_with_k_at_most_f"`
	Excused     int      `json:"runs_outside_assumptions"`
	Delivered   int      `json:"delivered"`
	Recovered   int      `json:"recovered"`
	Convicted   int      `json:"convicted"`
	Messages    uint64   `json:"messages"`
	Epochs      int      `json:"epochs_ended"`
}

func (c *simCommand) runCampaign(env *frame.Env, configOf func(uint64) (sim.Config, error), each sim.Estimate) error {
	bar := env.Progress("Seeds", int64(c.Runs))
	s, err := campaign.Campaign{
		First: c.Seed, Runs: c.Runs, Config: configOf, Progress: func() { _ = bar.Add(1) },
		Workers: max(1, min(runtime.GOMAXPROCS(0), int(float64(availableMemory())/each.Bytes))),
	}.Run(env.Context)
	if _ = bar.Finish(); err != nil && env.Context.Err() == nil {
		return err
	}
	record := campaignRecord{s.Runs, []string{}, s.Corruptible, s.Excused, s.Delivered, s.Recovered, s.Convicted, s.Messages, s.Epochs}
	var rows frame.Rows
	rows.Add("Runs", "%s, of which %s had k ≤ f, and %d drew a committee outside the assumptions", humanize.Comma(int64(s.Runs)), humanize.Comma(int64(s.Corruptible)), s.Excused)
	rows.Add("Work", "%s messages; %d instances, %d through recovery; %d convictions; %d changes", frame.Commas(s.Messages), s.Delivered, s.Recovered, s.Convicted, s.Epochs)
	for _, failure := range s.Failures {
		record.Violations = append(record.Violations, fmt.Sprintf("seed %d: %v", failure.Seed, failure.Violation))
		rows.Add("VIOLATION", "seed %d: %v", failure.Seed, failure.Violation)
	}
	if len(s.Failures) == 0 {
		rows.Add("Checker", "no violation")
	}
	if err := env.Print(record, rows.String()); err != nil {
		return err
	}
	if len(s.Failures) > 0 {
		return fmt.Errorf("%d runs broke a property; see the first one's trace with\n%s", len(s.Failures), replayCommand(env, s.Failures[0].Seed))
	}
	return err
}
