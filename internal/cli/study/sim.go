package study

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/internal/lab/compare"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/adversary"
	"github.com/witnesscast/witnesscast/internal/lab/sim/campaign"
	"github.com/witnesscast/witnesscast/plan"
)

const maxChanges = 64

type simCommand struct {
	Members   int            `xor:"members" placeholder:"N" help:"Members, up to 4,096."`
	Faults    *int           `xor:"faults" placeholder:"F" help:"Faults to tolerate (default: as many as can be)."`
	Protocol  string         `default:"auto" enum:"auto,wbb,bracha,sampled" help:"One of ${enum}."`
	Preset    string         `default:"" enum:",paper" placeholder:"paper" help:"Take the paper's benchmark parameters."`
	W         *int           `name:"w" placeholder:"W" help:"Witnesses that a member listens to, in place of the planned number."`
	V         *int           `name:"v" placeholder:"V" help:"Witnesses that it speaks to (default 1.2 W)."`
	K         *int           `name:"k" placeholder:"K" help:"Witnesses whose word is enough."`
	Adversary string         `default:"none" help:"none, silent, equivocate, withhold, flood, bad-shares, selective, lie, false-evidence, timeouts, bad-pieces, two-roots, bad-relays, piece-flood, adaptive, steer, starve, drain, false-statements, two-faced, ambush, linger, chaos or capture."`
	Siege     *time.Duration `placeholder:"DURATION" help:"How long the attack goes on against deadlines, once the network is timely (default: what the adversary needs)."`
	Seed      uint64         `default:"1" help:"Replays a run exactly."`
	frame.RoundsFlag
	codingFlag

	Instances int           `group:"Load" default:"100" help:"Instances over all sources, one message each."`
	Sources   *int          `group:"Load" placeholder:"S" help:"Correct members that take turns to broadcast (default: all)."`
	Size      int           `group:"Load" default:"32" help:"Bytes in a message."`
	Interval  time.Duration `group:"Load" placeholder:"DURATION" help:"Time between messages (default: all at once)."`

	Bandwidth bitRate       `group:"Network and disk" placeholder:"20Mbit" help:"Cap on each member's link (default: none)."`
	Latency   time.Duration `group:"Network and disk" default:"10ms" help:"One-way delay."`
	Jitter    time.Duration `group:"Network and disk" placeholder:"DURATION" help:"The most that a packet takes beyond that."`
	Reorder   bool          `group:"Network and disk" help:"Let jitter reorder the packets of a link."`
	Loss      float64       `group:"Network and disk" placeholder:"SHARE" help:"Share of packets that vanish."`
	Tree      bool          `group:"Network and disk" help:"Put every 16 members on a switch, and the switches on a root."`
	Trunk     bitRate       `group:"Network and disk" placeholder:"RATE" help:"Cap on each switch's link to the root (default: none)."`
	DiskDelay time.Duration `group:"Network and disk" default:"500us" help:"Time that a write takes to become durable."`

	CorruptionTime time.Duration  `group:"Witnesses" placeholder:"48h" help:"How long an attacker needs to take over a member."`
	SecretInterval *time.Duration `group:"Witnesses" placeholder:"DURATION" help:"Time between a member's secrets, in place of the planned one."`
	RevealDelay    *uint64        `group:"Witnesses" placeholder:"SECRETS" help:"How long a secret stays hidden, in place of the planned delay."`

	Changes     int           `group:"Changes" xor:"changes" placeholder:"N" help:"Changes of members, keys or parameters to make during the run, up to 64."`
	ChangeKind  string        `group:"Changes" default:"any" enum:"any,add,rekey,replace,checkpoint" help:"One of ${enum}. The first is drawn from the seed, with rivals."`
	ChangePause time.Duration `group:"Changes" default:"100ms" help:"Time before each change; for the kind any, the most."`

	Runs        int  `group:"Campaigns" default:"1" help:"Run this many seeds, from --seed on, on all cores."`
	Random      bool `group:"Campaigns" xor:"members,faults,changes" help:"Draw the cluster, network, load and adversaries from the seed, and ignore the flags that set them."`
	OnlyChanges bool `group:"Campaigns" help:"With --random, draw only runs in which the cluster changes."`
}

func (c *simCommand) Run(env *frame.Env, parsed *kong.Context) error {
	if c.Runs < 1 {
		return frame.Usagef("--runs is %d; give 1 or more", c.Runs)
	}
	configOf := campaign.Scenario
	if c.OnlyChanges {
		configOf = campaign.ChangeScenario
	}
	if !c.Random {
		config, err := c.config()
		if err != nil {
			return frame.Usage(err)
		}
		configOf = func(seed uint64) (sim.Config, error) { return c.seeded(config, seed) }
	}
	config, err := configOf(c.Seed)
	if err = cmp.Or(err, checkFits(config.Estimate())); err != nil {
		return err
	}
	c.warnOfUnused(env, parsed, config.Params)
	if c.Runs > 1 {
		return c.runCampaign(env, configOf, config.Estimate())
	}
	bar := env.Progress("Deliveries", int64(config.Load.Instances*config.Members))
	config.Progress = func(done, total int) { bar.ChangeMax(total + 1); _ = bar.Set(done) }
	result, err := sim.Run(env.Context, config)
	if _ = bar.Finish(); err != nil {
		return err
	}
	return c.printRun(env, config, result)
}

// warnOfUnused keeps a clean run from passing for a test of what it left out.
func (c *simCommand) warnOfUnused(env *frame.Env, parsed *kong.Context, p cluster.Params) {
	ignores := func(who string, ignored func(flag string) bool) {
		var names []string
		for _, step := range parsed.Path {
			if step.Flag != nil && ignored(step.Flag.Name) {
				names = append(names, "--"+step.Flag.Name)
			}
		}
		if len(names) > 0 {
			env.Warnf("%s ignores %s", who, strings.Join(names, ", "))
		}
	}
	if c.Random {
		ignores("--random", func(flag string) bool {
			return !slices.Contains([]string{"random", "only-changes", "seed", "runs", "json"}, flag)
		})
		return
	}
	if c.Changes == 0 {
		ignores("a run without --changes", func(flag string) bool { return flag == "change-kind" || flag == "change-pause" })
	}
	if p.Protocol != cluster.WBB {
		ignores("a cluster without witnesses", func(flag string) bool { return flag == "secret-interval" || flag == "reveal-delay" })
		if c.Adversary == "steer" {
			env.Warnf("this cluster has no witnesses, so there is nothing to steer and the faulty members are only silent; add --protocol wbb")
		}
	}
	if c.CorruptionTime != 0 && p.CorruptionTime != 0 && c.CorruptionTime != p.CorruptionTime {
		env.Warnf("%s shortens the usual corruption time to %v; give any other to keep it", c.Adversary, p.CorruptionTime)
	}
}

// config is what all seeds share.
func (c *simCommand) config() (config sim.Config, err error) {
	config = sim.Config{
		Members: c.Members, Coding: c.Coding, DiskDelay: c.DiskDelay, Load: sim.Load{Instances: c.Instances, Sources: frame.Given(c.Sources, 0), Size: c.Size, Interval: c.Interval},
		Network: sim.Network{
			Latency: c.Latency, Jitter: c.Jitter, Reorder: c.Reorder, Loss: c.Loss,
			Bandwidth: float64(c.Bandwidth), Tree: c.Tree || c.Trunk > 0, Trunk: float64(c.Trunk),
		},
	}
	if c.Members == 0 {
		return config, fmt.Errorf("say what to simulate: --members N, or --random")
	}
	var known bool
	if config.Adversary, known = adversary.Named(c.Adversary); !known {
		return config, fmt.Errorf("--adversary is %s; use one of %s", textfile.Quote(c.Adversary), strings.Join(adversary.Names(), ", "))
	}
	err = c.setProtocol(&config)
	return config, err
}

// seeded completes a config for one seed, by which an adversary may shape its run.
func (c *simCommand) seeded(config sim.Config, seed uint64) (sim.Config, error) {
	config.Seed = seed
	if err := adversary.Prepare(c.Adversary, &config); err != nil {
		return config, frame.Usage(err)
	}
	p := &config.Params
	p.SecretInterval, p.RevealDelay = frame.Given(c.SecretInterval, p.SecretInterval), frame.Given(c.RevealDelay, p.RevealDelay)
	config.Siege = frame.Given(c.Siege, config.Siege)
	// Faults that outlast the load would leave a lossy run nothing to converge in.
	if c.Adversary == "chaos" || c.Loss > 0 {
		config.Disorder = 10 * time.Second
	}
	if c.Adversary == "adaptive" && config.Params.Protocol == cluster.WBB {
		config.Disorder = config.Params.CorruptionTime + time.Second
	}
	if err := cmp.Or(config.Params.Validate(c.Members), c.checkRanges(config)); err != nil {
		return config, frame.Usage(err)
	}
	if c.ChangeKind == "any" {
		campaign.AddChanges(&config, c.Changes, c.ChangePause)
	} else {
		campaign.AddChangesOfKind(&config, c.ChangeKind, c.Changes, c.ChangePause)
	}
	return config, nil
}

func (c *simCommand) setProtocol(config *sim.Config) (err error) {
	faults, sized := frame.Given(c.Faults, cluster.MaxFaults(c.Members)), c.W != nil || c.V != nil || c.K != nil
	protocol, rounds := c.Protocol, int(c.Rounds)
	if protocol == "auto" && c.Preset != "" {
		protocol = compare.WBB
	} else if protocol == "auto" && sized {
		protocol, rounds = compare.WBB, c.Rounds.OfWitnesses(c.Members, faults)
	}
	switch {
	case protocol == compare.Sampled && rounds == 1:
		return errNoRounds(protocol)
	case sized && protocol != compare.WBB:
		return fmt.Errorf("--w, --v and --k size witnesses, and %s has none; use --protocol wbb", protocol)
	case protocol == compare.Sampled && (c.Loss > 0 || (c.Adversary != "none" && c.Adversary != "silent")):
		return fmt.Errorf("sampled assumes perfect links and has no recovery; run it without --loss, and with --adversary none or silent")
	case protocol == compare.Sampled:
		var contender compare.Contender
		contender, err = compare.NewContender(protocol, c.Members, faults)
		config.Params, config.Machine = contender.Params, contender.Machine
	case protocol == compare.WBB && c.Preset != "":
		config.Params, err = cluster.PaperParams(c.Members, faults)
		config.Params.Rounds = cmp.Or(rounds, config.Params.Rounds)
		config.Params.CorruptionTime = cmp.Or(c.CorruptionTime, config.Params.CorruptionTime)
	default:
		config.Params, err = cluster.PlanParams(plan.Request{Members: c.Members, Faults: faults, Protocol: protocol, Rounds: rounds, CorruptionTime: c.CorruptionTime})
	}
	p := &config.Params
	if c.Preset != "" {
		p.Window = 1
	}
	if c.W != nil {
		p.Witnesses.W, p.Witnesses.V = *c.W, min((12**c.W+9)/10, c.Members)
	}
	p.Witnesses.V, p.Witnesses.K = frame.Given(c.V, p.Witnesses.V), frame.Given(c.K, p.Witnesses.K)
	return err
}

func (c *simCommand) checkRanges(config sim.Config) error {
	p := config.Params
	switch {
	case c.Instances < 0 || c.Instances > 1e9:
		return fmt.Errorf("--instances is %d; give 0 to 1000000000", c.Instances)
	case c.Sources != nil && (*c.Sources < 1 || *c.Sources > c.Members):
		return fmt.Errorf("--sources is %d; give 1 to %d, the number of members", *c.Sources, c.Members)
	case c.Size < 0 || c.Size > p.MaxMessageBytes:
		return fmt.Errorf("--size is %d, but a message holds 0 to %d bytes", c.Size, p.MaxMessageBytes)
	case !(c.Loss >= 0 && c.Loss <= 1):
		return fmt.Errorf("--loss is %v; give a share from 0 to 1, such as 0.01", c.Loss)
	case min(c.Latency, c.Jitter, c.DiskDelay) < 0 || max(c.Latency, c.Jitter, c.DiskDelay) > 10*time.Second:
		return fmt.Errorf("--latency, --jitter and --disk-delay must each be from 0s to 10s")
	case c.Interval < 0 || c.Interval.Hours()*float64(c.Instances) > 24*365:
		return fmt.Errorf("--interval is %v; it must be 0s or more, and the load must fit a year", c.Interval)
	case config.Siege < 0 || config.Siege > cluster.MaxDuration:
		return fmt.Errorf("the siege would last %v; give --siege from 0s to ten years", config.Siege)
	case config.Siege > 0 && config.Machine != nil:
		return fmt.Errorf("sampled has no catch-up to hold to deadlines; run it without --siege")
	case c.OnlyChanges:
		return fmt.Errorf("--only-changes goes with --random; with --members, give --changes N")
	case c.Changes < 0 || c.Changes > maxChanges || c.ChangePause < 0 || c.ChangePause > 5*time.Minute:
		return fmt.Errorf("give --changes from 0 to %d, and --change-pause from 0s to 5m", maxChanges)
	case c.Changes > 0 && config.Machine != nil:
		return fmt.Errorf("sampled has no epochs; run it without --changes")
	case c.Adversary == "capture" && c.Members < max(p.Witnesses.K+1, p.Faults+1)+2:
		return fmt.Errorf("capture needs two correct members left to tell apart; use more members, or fewer faults")
	}
	return nil
}
