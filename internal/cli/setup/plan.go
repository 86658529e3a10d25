package setup

import (
	"cmp"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/internal/lab/report"
	"github.com/witnesscast/witnesscast/plan"
)

type planCommand struct {
	Members        *int           `xor:"members" placeholder:"N" help:"Members in the cluster."`
	Faults         string         `xor:"faults" placeholder:"F" help:"Faulty members to bear: a count, or a share such as 10% (default the most: just under a third)."`
	Risk           float64        `default:"1e-9" help:"The chance of ever losing consistency that you accept."`
	Steps          *float64       `placeholder:"1e9" help:"The cluster's life, in secrets."`
	Stall          float64        `default:"1e-3" help:"The share of instances that may need recovery, with all faulty members silent."`
	Lanes          *int           `xor:"lanes" placeholder:"256" help:"Committees that share the work."`
	CorruptionTime *time.Duration `placeholder:"48h" help:"How long an attacker needs to take over a member."`
	frame.RoundsFlag

	Cluster string  `group:"Rate given parameters" xor:"members,faults,lanes,preset,rule,w,v,k,dims,side" placeholder:"FILE" help:"A cluster file, or a roster."`
	Preset  *string `group:"Rate given parameters" xor:"preset" enum:"paper" placeholder:"paper" help:"The paper's benchmark parameters."`
	Rule    *string `group:"Rate given parameters" xor:"rule" enum:"nearest,radius" placeholder:"RULE" help:"nearest (the default), or the paper's radius."`
	W       *int    `group:"Rate given parameters" xor:"w" name:"w" placeholder:"W" help:"Witnesses that a member listens to."`
	V       *int    `group:"Rate given parameters" xor:"v" name:"v" placeholder:"V" help:"Witnesses that it speaks to (default 1.2 W, or 1.5 W under radius)."`
	K       *int    `group:"Rate given parameters" xor:"k" name:"k" placeholder:"K" help:"Witnesses whose word is enough."`
	Dims    *int    `group:"Rate given parameters" xor:"dims" placeholder:"4" help:"Dimensions of the torus."`
	Side    *int    `group:"Rate given parameters" xor:"side" placeholder:"R" help:"Side of the torus (default planned, or 1024 under radius)."`

	SecretInterval *time.Duration `group:"Rate given parameters" placeholder:"DURATION" help:"Time between a member's secrets; 0 is a secret on every instance."`
	RevealDelay    *uint64        `group:"Rate given parameters" placeholder:"SECRETS" help:"How long a secret stays hidden."`

	MonteCarlo int    `group:"Look closer" placeholder:"RUNS" help:"Under radius, also measure the gathering time on real walks."`
	Seed       uint64 `group:"Look closer" default:"1" help:"Seed of the Monte Carlo runs."`
	Report     string `group:"Look closer" placeholder:"FILE.html" help:"Write a page of charts, and its data as FILE.csv."`
}

func (c *planCommand) Run(env *frame.Env) error {
	if c.Report != "" {
		if err := frame.CheckReportPath(c.Report); err != nil {
			return err
		}
	}
	rated, err := c.plan()
	if err != nil {
		return err
	}
	c.overridePace(&rated.Plan)
	if err := rated.rate(c.Risk); err != nil {
		return frame.Usage(err)
	}
	if c.MonteCarlo != 0 {
		if err := c.simulate(env, &rated); err != nil {
			return err
		}
	}
	if c.Report != "" {
		if err := c.report(env, rated); err != nil {
			return err
		}
	}
	return env.Print(rated.record(), rated.text())
}

func (c *planCommand) plan() (ratedPlan, error) {
	if err := c.refuseZeros(); err != nil {
		return ratedPlan{}, err
	}
	if c.Cluster != "" {
		return c.planOfFile()
	}
	if c.Members == nil {
		return ratedPlan{}, frame.Usagef("say which cluster to plan: --members N, or --cluster FILE")
	}
	faults, err := parseFaults(c.Faults, *c.Members)
	if err != nil {
		return ratedPlan{}, err
	}
	p, err := plan.For(plan.Request{
		Members: *c.Members, Faults: faults, Rounds: int(c.Rounds), Risk: c.Risk, Stall: c.Stall,
		Steps: frame.Given(c.Steps, 1e9), Lanes: frame.Given(c.Lanes, 0), CorruptionTime: frame.Given(c.CorruptionTime, 0),
	})
	if err == nil {
		p, err = c.override(p)
	}
	if err != nil {
		return ratedPlan{}, frame.Usage(err)
	}
	return ratedPlan{Plan: p}, nil
}

// overridePace rates a given pace for as many steps as it takes, unless they are given too.
func (c *planCommand) overridePace(p *plan.Plan) {
	p.RevealDelay = frame.Given(c.RevealDelay, p.RevealDelay)
	if p.SecretInterval = frame.Given(c.SecretInterval, p.SecretInterval); c.SecretInterval != nil || p.SecretInterval == 0 {
		p.Steps = frame.Given(c.Steps, 0)
	}
}

// refuseZeros catches the zeros that package plan would take for "the default".
func (c *planCommand) refuseZeros() error {
	for _, flag := range []struct {
		name   string
		isZero bool
		least  string
	}{
		{"--risk", c.Risk == 0, "1e-300"}, {"--stall", c.Stall == 0, "1e-300"}, {"--steps", frame.Given(c.Steps, 1) == 0, "1"},
		{"--lanes", frame.Given(c.Lanes, 1) == 0, "1"}, {"--side", frame.Given(c.Side, 1) == 0, "3"}, {"--corruption-time", frame.Given(c.CorruptionTime, 1) == 0, "1ms"},
	} {
		if flag.isZero {
			return frame.Usagef("%s must be above 0; %s would work", flag.name, flag.least)
		}
	}
	return nil
}

func parseFaults(text string, members int) (int, error) {
	number, isShare := strings.CutSuffix(strings.TrimSpace(text), "%")
	value, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	switch {
	case text == "":
		return cluster.MaxFaults(members), nil
	case err != nil || !(value >= 0 && value <= 1e9) || (!isShare && value != math.Trunc(value)):
		return 0, frame.Usagef("--faults is %s; give a whole number such as 25, or a share such as 10%%", textfile.Quote(text))
	case isShare:
		return int(value*float64(members)/100 + 1e-9), nil
	}
	return int(value), nil
}

func (c *planCommand) planOfFile() (ratedPlan, error) {
	file, err := loadSpec(c.Cluster)
	if err != nil {
		return ratedPlan{}, err
	}
	p := file.Plan(file.Present())
	if file.Protocol == cluster.Bracha {
		// It has no witnesses to rate, so show what it could have had.
		if p, err = plan.For(plan.Request{Members: p.Members, Faults: p.Faults, Protocol: p.Protocol, Rounds: p.Rounds, CorruptionTime: p.CorruptionTime}); err != nil {
			return ratedPlan{}, err
		}
	}
	p.Steps, p.CorruptionTime = frame.Given(c.Steps, p.Steps), frame.Given(c.CorruptionTime, p.CorruptionTime)
	p.Rounds = cmp.Or(int(c.Rounds), p.Rounds)
	return ratedPlan{Plan: p, file: &file.Params}, nil
}

func loadSpec(path string) (cluster.Spec, error) {
	c, roster, err := clusterfile.LoadEither(path)
	switch {
	case err != nil:
		return cluster.Spec{}, err
	case roster != nil:
		return roster.Spec(), nil
	}
	return c.Spec, nil
}

// override puts the parameters that the user gave in place of the planned ones.
func (c *planCommand) override(planned plan.Plan) (p plan.Plan, err error) {
	radius := frame.Given(c.Rule, "") == "radius"
	switch p = planned; {
	case (c.W == nil) != (c.K == nil), c.W == nil && c.Preset == nil && (c.V != nil || radius):
		return p, frame.Usagef("to rate a committee, give both --w and --k")
	case c.Preset != nil:
		if p, err = plan.Paper(p.Members, p.Faults); err != nil {
			return p, err
		}
		p.Steps, p.CorruptionTime, p.Lanes = planned.Steps, planned.CorruptionTime, frame.Given(c.Lanes, p.Lanes)
		p.Rounds = cmp.Or(int(c.Rounds), p.Rounds)
	case c.W == nil && c.Dims == nil && c.Side == nil:
		return p, nil
	case radius:
		p.Side = 1024
	default:
		p.Side = 0
	}
	p.Protocol, p.Rule, p.Dims, p.Side = string(cluster.WBB), frame.Given(c.Rule, p.Rule), frame.Given(c.Dims, p.Dims), frame.Given(c.Side, p.Side)
	if c.Preset == nil {
		p.Rounds = cmp.Or(c.Rounds.OfWitnesses(p.Members, p.Faults), 2)
	}
	if c.W != nil {
		margin := 1.2
		if p.Rule == "radius" {
			margin = 1.5
		}
		p.W, p.K, p.V = *c.W, *c.K, min(int(math.Ceil(margin*float64(*c.W)-1e-9)), p.Members)
	}
	if p.V = frame.Given(c.V, p.V); c.Preset != nil {
		return p, nil
	}
	return p.Paced()
}

func (c *planCommand) simulate(env *frame.Env, rated *ratedPlan) error {
	if rated.times == nil {
		return frame.Usagef("--monte-carlo measures the paper's chain; add --rule radius, with --w and --k")
	}
	bar := env.Progress("Monte Carlo", int64(max(c.MonteCarlo, 0)))
	estimate, err := rated.chain.SimulateGathering(env.Context, c.MonteCarlo, c.Seed, func() { _ = bar.Add(1) })
	_ = bar.Finish()
	if err != nil && env.Context.Err() == nil {
		return frame.Usagef("--monte-carlo: %w", err)
	}
	rated.walks = &estimate
	return err
}

func (c *planCommand) report(env *frame.Env, rated ratedPlan) error {
	bar := env.Progress("Monte Carlo", report.PlanRuns)
	page, err := report.OfPlan(env.Context, rated.Plan, c.Risk, c.Seed, func() { _ = bar.Add(1) })
	_ = bar.Finish()
	if err != nil {
		return err
	}
	for _, row := range rated.rows() {
		page.Paragraphs = append(page.Paragraphs, row.Label+": "+row.Text)
	}
	return frame.WriteReport(env, c.Report, page)
}
