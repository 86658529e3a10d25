package study

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/internal/lab/demo"
)

// committeesShown is how many sources' first committees the demo names.
const committeesShown = 3

type demoCommand struct {
	Members  int    `default:"32" help:"Members to run in this process."`
	Faults   *int   `placeholder:"F" help:"Faults to tolerate (default: a tenth of the members)."`
	Protocol string `default:"auto" enum:"auto,wbb,bracha" help:"One of ${enum}."`
	Input    string `xor:"input" placeholder:"FILE" help:"Text whose lines to broadcast, or - for standard input (default: a built-in sample)."`
	Crash    int    `xor:"crash" placeholder:"C" help:"Members to stop first."`
	Out      string `xor:"out" placeholder:"DIR" help:"Write each running member's deliveries to DIR/<member>.jsonl."`
	Ledger   bool   `xor:"input,crash,out,scratch" help:"Show payments instead, and a double spend that fails."`
	frame.RoundsFlag
	scratchFlag
}

type demoReport struct {
	Protocol    string  `json:"protocol"`
	Rounds      int     `json:"rounds"`
	Members     int     `json:"members"`
	Faults      int     `json:"faults"`
	Links       string  `json:"links"`
	Sent        uint64  `json:"sent"`
	Agreed      bool    `json:"agreed"`
	Recovered   uint64  `json:"recovered"`
	Instances   uint64  `json:"instances"`
	Seconds     float64 `json:"seconds"`
	Votes       uint64  `json:"votes"`
	BrachaVotes uint64  `json:"bracha_votes"`
	Bytes       uint64  `json:"bytes"`
	BrachaBytes uint64  `json:"bracha_bytes"`
}

func (c *demoCommand) Run(env *frame.Env) error {
	cfg, err := c.config(env)
	if err != nil {
		return err
	}
	if c.Ledger {
		return runLedgerDemo(env, c.Members, cfg.Params.Faults, c.Protocol, cfg.Params.Rounds)
	}
	cfg.Lines = demo.Sample()
	if c.Input != "" {
		input, err := frame.OpenInput(c.Input, true, env.Stdin)
		if err != nil {
			return err
		}
		defer input.Close()
		if _, err := input.Survey(env, cfg.Params.MaxMessageBytes); err != nil {
			return err
		}
		cfg.Lines = input.Payloads(cfg.Params.MaxMessageBytes)
	}
	if c.Out != "" {
		if err := os.MkdirAll(c.Out, 0o755); err != nil {
			return fmt.Errorf("--out %w", textfile.FileError(c.Out, err))
		}
		cfg.Export = c.export
	}

	_, links := linksOf(c.Members)
	fmt.Fprintf(env.Stderr, "Starting a cluster of %d: %s; signatures; stores with fsync…\n", c.Members, links)
	bar := env.Progress("lines delivered", -1)
	cfg.Progress = func(lines uint64) { _ = bar.Set64(int64(lines)) }
	var result demo.Result
	err = c.withScratch(func(dir string) (err error) {
		cfg.Dir = dir
		result, err = demo.Run(env.Context, cfg)
		return err
	})
	_ = bar.Finish()
	if err != nil {
		return err
	}
	return printDemo(env, result)
}

func (c *demoCommand) config(env *frame.Env) (cfg demo.Config, err error) {
	faults := frame.Given(c.Faults, min(max(c.Members/10, 1), cluster.MaxFaults(c.Members)))
	cfg = demo.Config{Members: c.Members, Crash: c.Crash}
	if cfg.Params, err = localParams(c.Members, faults, c.Protocol, c.Rounds); err != nil {
		return cfg, err
	}
	if c.Ledger && localnet.InMemory(c.Members) {
		return cfg, frame.Usagef("--members is %d, but --ledger runs at most %d", c.Members, localnet.MaxSocketMembers)
	}
	if spare := c.Members - (c.Members+faults)/2 - 1; c.Crash < 0 || c.Crash > spare {
		return cfg, frame.Usagef("--crash is %d, but a quorum must keep running; give 0 to %d", c.Crash, spare)
	}
	if c.Crash > faults {
		env.Warnf("%d crashes are more than the %d faults planned for, so some instances may need recovery", c.Crash, faults)
	}
	return cfg, nil
}

func (c *demoCommand) export(members *cluster.Cluster, member int, log iter.Seq[node.Delivery]) error {
	file, err := os.Create(filepath.Join(c.Out, members.Members[member].Name+".jsonl"))
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(file)
	encoder := json.NewEncoder(textfile.JSONWriter(buffered))
	for d := range log {
		if err = encoder.Encode(contract.RecordOf(&api.Delivery{Cursor: d.Cursor, Source: members.Members[d.Source].Name, Seq: d.Seq, Topic: d.Topic, Data: d.Data})); err != nil {
			break
		}
	}
	return errors.Join(err, buffered.Flush(), file.Close())
}

func printDemo(env *frame.Env, r demo.Result) error {
	c, traffic := r.Cluster, r.Traffic
	links, _ := linksOf(c.Size())
	err := env.Print(demoReport{
		Protocol: string(c.Protocol), Rounds: c.Rounds, Members: c.Size(), Faults: c.Faults, Links: links,
		Sent: r.Sent, Agreed: len(r.Differing) == 0, Recovered: r.Recovered,
		Instances: traffic.Instances, Seconds: r.Elapsed.Seconds(),
		Votes: traffic.Votes, BrachaVotes: traffic.BrachaVotes, Bytes: traffic.Bytes, BrachaBytes: traffic.BrachaBytes,
	}, describeDemo(r))
	if err == nil && len(r.Differing) > 0 {
		return fmt.Errorf("the logs of %s differ from what was sent", memberList(c, r.Differing))
	}
	return err
}

func describeDemo(r demo.Result) string {
	var rows frame.Rows
	c, traffic := r.Cluster, r.Traffic

	rows.Add("Cluster", "%d members, %d running, up to %d faulty; protocol %s", c.Size(), r.Running, c.Faults, frame.ProtocolText(string(c.Protocol), c.Rounds))
	if c.Protocol == cluster.WBB {
		rows.Add("Witnesses", "%d serve each broadcast, and a member must hear %d of the %d nearest", c.Witnesses.V, c.Witnesses.K, c.Witnesses.W)
		for source, witnesses := range traffic.Witnesses[:min(committeesShown, r.Running, int(r.Sent))] {
			rows.Add("", "%s's first: %s", c.Members[source].Name, memberList(c, witnesses))
		}
		rows.Add("", "%d members took a turn", traffic.Served)
	} else {
		rows.Add("Witnesses", "none: under Bracha's protocol every member tells every other")
	}
	rows.Add("Speed", "%s lines in %v, %s a second; %s instances, %d needed recovery", frame.Commas(r.Sent), r.Elapsed.Round(time.Millisecond),
		frame.Commas(float64(r.Sent)/max(r.Elapsed.Seconds(), 1e-9)), frame.Commas(traffic.Instances), r.Recovered)
	rows.Add("Traffic", "%s votes, and %s in all", frame.Commas(traffic.Votes), humanize.IBytes(traffic.Bytes))
	if c.Protocol == cluster.WBB && traffic.Votes > 0 {
		rows.Add("Bracha", "%s votes (%.1f× as many), and %s in all", frame.Commas(traffic.BrachaVotes),
			float64(traffic.BrachaVotes)/float64(traffic.Votes), humanize.IBytes(traffic.BrachaBytes))
	}
	if len(r.Differing) == 0 {
		rows.Add("Logs", "all %d agree: every line, once, in its source's order", r.Running)
	} else {
		rows.Add("Logs", "%d of %d DIFFER from what was sent", len(r.Differing), r.Running)
	}
	return rows.String()
}

func memberList(c *cluster.Cluster, members []int) string {
	names := make([]string, len(members))
	for i, member := range members {
		names[i] = c.Members[member].Name
	}
	return strings.Join(names, " ")
}
