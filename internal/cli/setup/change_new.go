package setup

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/change"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// askTimeout bounds a call that waits for nothing.
const askTimeout = time.Minute

type changeNewCommand struct {
	File string `arg:"" help:"The change file to write."`
	frame.NodeFlags

	Add     []string `group:"Members" sep:"none" placeholder:"CARD" help:"Add the member with this card.toml."`
	Replace []string `group:"Members" sep:"none" placeholder:"CARD" help:"Give the member that this card names the card's key and address."`
	Remove  []string `group:"Members" placeholder:"NAME" help:"Remove this member."`
	Heir    []string `group:"Members" placeholder:"NAME" help:"Who takes over the leavers' accounts: one for all, or one for each (default: the first sound member that stays)."`

	Faults          *int           `group:"Parameters" placeholder:"F" help:"How many members may fail or lie."`
	Protocol        string         `group:"Parameters" default:"" enum:",auto,wbb,bracha" placeholder:"P" help:"wbb or bracha, or auto, which picks the rounds too."`
	Rounds          frame.Rounds   `group:"Parameters" placeholder:"1|2" help:"Rounds of votes."`
	Window          *int           `group:"Parameters" placeholder:"N" help:"Instances that a source runs at once."`
	MaxMessageBytes *int           `group:"Parameters" placeholder:"BYTES" help:"The largest message."`
	Retention       retentionFlags `group:"Parameters" embed:""`

	CorruptionTime *time.Duration `group:"Witnesses" placeholder:"DURATION" help:"How long an attacker needs to take over a member."`
	W              int            `group:"Witnesses" name:"w" placeholder:"W" help:"Witnesses in a committee, in place of the planned number; goes with --k."`
	V              int            `group:"Witnesses" name:"v" placeholder:"V" help:"Members that may serve as witnesses (default 1.2 W)."`
	K              int            `group:"Witnesses" name:"k" placeholder:"K" help:"Witnesses whose word is enough; goes with --w."`
	SecretInterval *time.Duration `group:"Witnesses" placeholder:"DURATION" help:"Time between a member's secrets, in place of the planned one."`
	RevealDelay    *uint64        `group:"Witnesses" placeholder:"SECRETS" help:"How long a secret stays hidden, in place of the planned delay."`
	WitnessReveal  *bool          `group:"Witnesses" negatable:"" help:"Have the witnesses reveal every secret, never its source."`
	Dealing        string         `group:"Witnesses" default:"key" enum:"key,proof" placeholder:"key|proof" help:"How secrets are opened (default key, the safe way). proof keeps the old way in a cluster that has it."`
	Replan         bool           `group:"Witnesses" help:"Take the planner's torus and pace too. Another torus starts a new walk."`
	Risk           riskFlag       `group:"Witnesses" embed:""`
}

func (changeNewCommand) Help() string {
	return "What no flag names stays as it is, except that the committees are sized anew, secrets move to the safe dealing, and witnesses take a second round where they need it."
}

func (c *changeNewCommand) Run(env *frame.Env) error {
	request, err := c.request()
	if err != nil {
		return err
	}
	base, err := c.askBase(env, &request)
	if err != nil {
		return err
	}
	drafted, err := change.Draft(base, request)
	if err != nil {
		return err
	}
	described := change.Describe(drafted)
	if err := c.Risk.check(described.CheckRisk); err != nil {
		return err
	}
	if err := textfile.WriteNew(c.File, drafted.Encode(), 0o644); errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists, and may hold signatures; name another file, or remove it", c.File)
	} else if err != nil {
		return err
	}
	return env.Print(described, fmt.Sprintf("%s%s\nWrote %s. Send it to the operators, of whom %d must run:\n  wcast change sign %[3]s DIR",
		described, c.advice(drafted), frame.ShellWord(c.File), described.Needed))
}

func (c *changeNewCommand) request() (r change.Request, err error) {
	switch {
	case len(c.Heir) > 0 && len(c.Remove) == 0:
		return r, frame.Usagef("--heir goes with --remove, which names the leaver")
	case len(c.Heir) > 1 && len(c.Heir) != len(c.Remove):
		return r, frame.Usagef("--heir names %d members, and --remove %d; give one heir for all the leavers, or one for each", len(c.Heir), len(c.Remove))
	case (c.W != 0 || c.V != 0 || c.K != 0) && (c.W == 0 || c.K == 0):
		return r, frame.Usagef("a committee's sizes go together; give both --w and --k, or none of --w, --v and --k")
	}
	r = change.Request{Protocol: c.Protocol, Rounds: int(c.Rounds), W: c.W, V: c.V, K: c.K, Replan: c.Replan, Set: c.set}
	if c.SecretInterval != nil || c.RevealDelay != nil || c.WitnessReveal != nil {
		r.Pace = c.pace
	}
	for i, name := range c.Remove {
		r.Remove = append(r.Remove, cluster.Removal{Name: name})
		if len(c.Heir) > 0 {
			r.Remove[i].Heir = c.Heir[i%len(c.Heir)]
		}
	}
	if r.Add, err = loadCards(c.Add); err == nil {
		r.Replace, err = loadCards(c.Replace)
	}
	return r, err
}

func (c *changeNewCommand) set(p *cluster.Params) {
	override(&p.Faults, c.Faults)
	override(&p.Window, c.Window)
	override(&p.MaxMessageBytes, c.MaxMessageBytes)
	override(&p.CorruptionTime, c.CorruptionTime)
	c.Retention.retain(p)
	p.Dealing = cluster.Dealing(c.Dealing)
}

func (c *changeNewCommand) pace(p *cluster.Params) {
	override(&p.SecretInterval, c.SecretInterval)
	override(&p.RevealDelay, c.RevealDelay)
	override(&p.WitnessReveal, c.WitnessReveal)
}

func (c *changeNewCommand) askBase(env *frame.Env, request *change.Request) (*cluster.Cluster, error) {
	member, err := c.Connect()
	if err != nil {
		return nil, err
	}
	defer member.Close()
	ctx, cancel := frame.WithPatience(env.Context, askTimeout)
	defer cancel()
	answer, err := api.NewChangeServiceClient(member.HTTP, member.URL, member.Options).Base(ctx, &api.BaseRequest{})
	if err != nil {
		return nil, explainChangeCall(member, err)
	}
	if request.Troubled = answer.Troubled; answer.NotReady != "" {
		env.Warnf("that member is not ready (%s), so it may not know of the last change", answer.NotReady)
	}
	return parseAnswered(answer.ClusterFile)
}

// advice names what the cluster could have, where no flag has decided that.
func (c *changeNewCommand) advice(drafted *clusterfile.Change) (text string) {
	next := drafted.After
	if most := cluster.MaxFaults(next.Size()); c.Faults == nil && next.Faults < most && most > cluster.MaxFaults(drafted.Before.Size()) {
		text += fmt.Sprintf("%-11s %d members could bear %d faults; add --faults %[3]d for that\n", "Advice", next.Size(), most)
	}
	if c.Rounds == 0 && next.Rounds == 2 && (next.Protocol == cluster.Bracha || next.Size() > 5*next.Faults) {
		text += fmt.Sprintf("%-11s one round of votes is as safe, and faster; add --rounds 1 for that\n", "Advice")
	}
	return text
}

func loadCards(paths []string) ([]cluster.Member, error) {
	members := make([]cluster.Member, len(paths))
	for i, path := range paths {
		var err error
		if members[i], err = clusterfile.LoadCard(path); err != nil {
			return nil, err
		}
	}
	return members, nil
}
