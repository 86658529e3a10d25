package setup

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/ledger"
	"github.com/witnesscast/witnesscast/plan"
)

// clusterFlags are the choices that go into a new cluster's ID.
type clusterFlags struct {
	Faults          *int   `placeholder:"F" help:"How many members may fail or lie (default the most: just under a third)."`
	Protocol        string `default:"auto" enum:"auto,wbb,bracha" placeholder:"P" help:"auto, wbb or bracha (default auto)."`
	Window          *int   `placeholder:"N" help:"Instances that a source runs at once (default 8)."`
	MaxMessageBytes *int   `placeholder:"BYTES" help:"The largest message (default 1048576)."`
	Balances        string `xor:"genesis" placeholder:"FILE" help:"The ledger's opening balances: CSV with the columns address and amount."`
	Genesis         string `xor:"genesis" placeholder:"FILE" help:"Your own application's opening state, taken byte for byte."`
	frame.RoundsFlag
	retentionFlags

	CorruptionTime time.Duration  `group:"Witnesses" default:"48h" placeholder:"DURATION" help:"How long an attacker needs to take over a member (default 48h). The pace follows from it."`
	SecretInterval *time.Duration `group:"Witnesses" placeholder:"DURATION" help:"Time between a member's secrets, in place of the planned one; 0 is a secret on every instance."`
	RevealDelay    *uint64        `group:"Witnesses" placeholder:"SECRETS" help:"How long a secret stays hidden, in place of the planned delay."`
	WitnessReveal  bool           `group:"Witnesses" help:"Have the witnesses reveal every secret, never its source."`
	Preset         string         `group:"Witnesses" default:"" enum:",paper" placeholder:"paper" help:"Take the paper's benchmark parameters, which are for experiments only."`
	W              *int           `group:"Witnesses" name:"w" placeholder:"W" help:"Witnesses in a committee, in place of the planned number; goes with --k."`
	V              *int           `group:"Witnesses" name:"v" placeholder:"V" help:"Members that may serve as witnesses (default 1.2 W)."`
	K              *int           `group:"Witnesses" name:"k" placeholder:"K" help:"Witnesses whose word is enough; goes with --w."`
	Risk           riskFlag       `group:"Witnesses" embed:""`
}

// spec plans a cluster of these members.
func (f *clusterFlags) spec(env *frame.Env, members []cluster.Member) (cluster.Spec, error) {
	params, err := f.params(len(members))
	if err != nil {
		return cluster.Spec{}, frame.Usage(asFlagError(err))
	}
	if params.Protocol == cluster.Bracha && (f.SecretInterval != nil || f.RevealDelay != nil || f.WitnessReveal) {
		env.Warnf("this cluster runs bracha, which has no secrets, so their pace and reveal are ignored; add --protocol wbb to have them")
	}
	if f.Preset != "" {
		warnOfPreset(env, params, len(members))
	}
	genesis, err := f.genesis(members)
	return cluster.Spec{Members: members, Params: params, Created: time.Now(), Genesis: genesis}, err
}

// warnOfPreset states the risk even where the cluster is too small to have one.
func warnOfPreset(env *frame.Env, params cluster.Params, members int) {
	if rating, err := params.Rate(members); err == nil {
		env.Warnf("the paper's parameters are for experiments; with these members and faults their risk is %s", cluster.RoundRisk(rating.Risk))
	}
}

func (f *clusterFlags) params(members int) (cluster.Params, error) {
	params, err := f.planned(members)
	if err != nil {
		return params, err
	}
	if params, err = f.resized(params, members); err != nil {
		return params, err
	}
	// The preset and the two pace flags ask for their weakness by name, so they get
	// a warning. Only sizes need the risk accepted.
	judge := func(accepted float64) error { return params.CheckRisk(members, accepted) }
	if err := f.Risk.check(judge); err != nil && f.Preset == "" {
		return params, err
	}
	override(&params.Window, f.Window)
	override(&params.MaxMessageBytes, f.MaxMessageBytes)
	override(&params.SecretInterval, f.SecretInterval)
	override(&params.RevealDelay, f.RevealDelay)
	f.retain(&params)
	params.CorruptionTime, params.WitnessReveal = f.CorruptionTime, f.WitnessReveal
	if err := params.Validate(members); err != nil || f.Risk.AcceptRisk == nil {
		return params, err
	}
	return params, f.Risk.check(judge) // a stated limit holds for the pace too
}

func (f *clusterFlags) planned(members int) (cluster.Params, error) {
	request := plan.Request{Members: members, Faults: cluster.MaxFaults(members), Protocol: f.Protocol, Rounds: int(f.Rounds), CorruptionTime: f.CorruptionTime}
	override(&request.Faults, f.Faults)
	sized := f.W != nil || f.V != nil || f.K != nil
	switch {
	case f.CorruptionTime < time.Millisecond || f.CorruptionTime > cluster.MaxDuration:
		return cluster.Params{}, fmt.Errorf("--corruption-time is %v, but must be from 1ms to ten years; the nearest legal value is %v",
			f.CorruptionTime, min(max(f.CorruptionTime, time.Millisecond), cluster.MaxDuration))
	case f.Protocol == string(cluster.Bracha) && (sized || f.Preset != ""):
		return cluster.Params{}, errors.New("--protocol bracha has no witnesses for --preset, --w, --v or --k to size; leave out one or the other")
	case sized && (f.W == nil || f.K == nil):
		return cluster.Params{}, errors.New("a committee's sizes go together; give both --w and --k, or none of --w, --v and --k")
	case f.Preset != "":
		params, err := cluster.PaperParams(members, request.Faults)
		params.Rounds = cmp.Or(request.Rounds, params.Rounds)
		return params, cmp.Or(err, params.Validate(members))
	case sized && f.Protocol == "auto":
		request.Protocol, request.Rounds = string(cluster.WBB), f.Rounds.OfWitnesses(members, request.Faults)
	}
	return cluster.PlanParams(request)
}

func (f *clusterFlags) resized(params cluster.Params, members int) (cluster.Params, error) {
	if f.W == nil {
		return params, nil
	}
	sizes := &params.Witnesses
	sizes.W, sizes.V, sizes.K = *f.W, min((12**f.W+9)/10, members), *f.K
	override(&sizes.V, f.V)
	if err := sizes.Validate(members); err != nil || f.Preset != "" {
		return params, err
	}
	// Another margin between W and V needs another torus, and another pace.
	unpaced := params.Plan(members)
	unpaced.Side = 0
	paced, err := unpaced.Paced()
	return cluster.FromPlan(paced), err
}

func (f *clusterFlags) genesis(members []cluster.Member) ([]byte, error) {
	switch {
	case f.Genesis != "":
		return textfile.ReadBytes(f.Genesis, cluster.MaxGenesisBytes)
	case f.Balances == "":
		return nil, nil
	}
	names := make([]string, len(members))
	for i, member := range members {
		names[i] = member.Name
	}
	return ledger.ReadBalances(f.Balances, names)
}

func override[T any](value, flag *T) {
	if flag != nil {
		*value = *flag
	}
}

// asFlagError respells an error that starts with a key of the cluster file, as
// in "max_message_bytes is 0", for a user who typed the flag.
func asFlagError(err error) error {
	if err == nil {
		return nil
	}
	key, rest, found := strings.Cut(err.Error(), " is ")
	if !found || strings.ContainsAny(key, " -") {
		return err
	}
	return fmt.Errorf("--%s is %s", strings.ReplaceAll(key, "_", "-"), rest)
}

// riskFlag takes a number, so that a script never accepts more than its author saw.
type riskFlag struct {
	AcceptRisk *float64 `placeholder:"CHANCE" help:"Go on with a cluster whose risk is above 1e-9, up to this."`
}

func (r riskFlag) check(judge func(accepted float64) error) error {
	accepted := frame.Given(r.AcceptRisk, cluster.AcceptedRisk)
	if !(accepted >= 0 && accepted <= 1) {
		return frame.Usagef("--accept-risk is %v, but a chance is from 0 to 1; give the risk that you accept, as in 1e-6", accepted)
	}
	err := judge(accepted)
	if refusal, risky := errors.AsType[cluster.RiskError](err); risky {
		return frame.Usagef("%w\nTake the planned parameters, or add --accept-risk %s", err, cluster.RoundRisk(refusal.Risk))
	}
	return err
}
