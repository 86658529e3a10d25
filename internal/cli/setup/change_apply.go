package setup

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const statusTimeout = 5 * time.Second

type changeApplyCommand struct {
	Files []string `arg:"" name:"file" sep:"none" help:"The change, or several copies of it with different signatures."`
	frame.NodeFlags
	Out     string        `placeholder:"CLUSTERFILE" help:"Where to write the new cluster file (default: beside the change, with .cluster.toml at the end of its name)."`
	Force   bool          `help:"Go on although the members that stay and can be reached are no quorum. The cluster then stops until they are."`
	Timeout time.Duration `default:"2m" placeholder:"DURATION" help:"How long to wait for the new epoch (default 2m); 0 waits for ever."`
}

func (changeApplyCommand) Help() string {
	return "It is safe to repeat, at any member. A change that has begun cannot be called off."
}

type appliedChange struct {
	Epoch       uint32 `json:"epoch"`
	EpochID     string `json:"epoch_id"`
	ClusterFile string `json:"cluster_file"`
}

func (c *changeApplyCommand) Run(env *frame.Env) error {
	if err := frame.CheckPatience(c.Timeout); err != nil {
		return err
	}
	merged, err := c.merge()
	if err != nil {
		return err
	}
	out := cmp.Or(c.Out, strings.TrimSuffix(c.Files[0], ".toml")+".cluster.toml")
	previous, err := checkOut(out, merged.Before)
	if err != nil {
		return err
	}
	begun, err := c.apply(env, merged)
	if err != nil {
		return err
	}
	if begun, err = checkBegun(env, merged, begun, previous); err != nil {
		return err
	}
	superseded := supersedes(previous, begun, merged)
	if superseded {
		warnSuperseded(env, out, previous, merged)
	} else if err := textfile.WriteAtomic(out, clusterfile.Encode(begun), 0o644); err != nil {
		return fmt.Errorf("the change has begun epoch %d, but its cluster file was not written: %w; repeat the command with another --out", begun.Epoch, err)
	}
	result := appliedChange{begun.Epoch, fmt.Sprintf("%x", begun.EpochID()), out}
	text := fmt.Sprintf("The change has begun epoch %d, with the ID %s.\nIts cluster file is %s.", result.Epoch, result.EpochID, frame.ShellWord(out))
	if len(merged.Add)+len(merged.Replace) > 0 && !superseded {
		text += fmt.Sprintf(" Send it to the owner of each new key, who runs:\n  wcast join DIR %s --epoch-id %s\n  wcast run DIR", frame.ShellWord(out), result.EpochID)
	}
	return env.Print(result, text)
}

// checkBegun holds the member's file against the change, and against the certificate in
// the previous file, which it takes over if the member gave none.
func checkBegun(env *frame.Env, c *clusterfile.Change, begun, previous *cluster.Cluster) (*cluster.Cluster, error) {
	fits, certified := c.Before.LeadsTo(c.Change, begun)
	if fits && !certified && previous != nil {
		if _, certified = c.Before.LeadsTo(c.Change, previous); certified {
			begun, fits = begun.WithOpening(previous.Opening()), begun.EpochID() == previous.EpochID()
		}
	}
	if !fits {
		return nil, errors.New("the member's cluster file is not what this change leads to, so that member is faulty; repeat the command at another")
	}
	if !certified {
		env.Warnf("the member's cluster file has no certificate that holds, so only that member says that the epoch has begun; repeat the command at another before anyone starts from the file")
	}
	return begun, nil
}

// supersedes reports whether the previous file is of an epoch after the one that a change
// began. The number of that one may be made up, so it also goes by the change's base.
func supersedes(previous, begun *cluster.Cluster, c *clusterfile.Change) bool {
	if previous == nil {
		return false
	}
	fits, _ := c.Before.LeadsTo(c.Change, previous)
	return previous.Epoch > begun.Epoch || (!fits && previous.Epoch > c.Before.Epoch && previous.BaseID() != c.Base)
}

func warnSuperseded(env *frame.Env, path string, previous *cluster.Cluster, c *clusterfile.Change) {
	doubt := ""
	if fits, _ := c.Before.LeadsTo(c.Change, previous); fits {
		doubt = "; but no certificate bears that out, so if it was written for this change, remove it and repeat the command"
	}
	env.Warnf("%s is of the later epoch %d, and is left as it is%s", path, previous.Epoch, doubt)
}

func (c *changeApplyCommand) merge() (merged *clusterfile.Change, _ error) {
	for _, path := range c.Files {
		loaded, err := clusterfile.LoadChange(path)
		if err != nil {
			return nil, err
		}
		merged = cmp.Or(merged, loaded)
		if err := merged.Merge(loaded.Change); err != nil {
			return nil, fmt.Errorf("%s and %s: %w; compare them with wcast change show", c.Files[0], path, err)
		}
	}
	return merged, nil
}

// checkOut finds a bad --out before the change, and not after it. It returns the
// cluster file that is there, which is the only kind that may be replaced.
func checkOut(path string, of *cluster.Cluster) (*cluster.Cluster, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
			return nil, frame.Usagef("--out: there is no directory %s; make it first", filepath.Dir(path))
		}
		return nil, nil
	}
	if err == nil && info.Mode().IsRegular() {
		if info.Size() == 0 {
			return nil, nil
		}
		if previous, err := clusterfile.Load(path); err == nil && previous.ID() == of.ID() {
			return previous, nil
		}
	}
	return nil, frame.Usagef("%s exists, and is no file of this cluster; name another with --out", path)
}

func (c *changeApplyCommand) apply(env *frame.Env, merged *clusterfile.Change) (*cluster.Cluster, error) {
	member, err := c.Connect()
	if err != nil {
		return nil, err
	}
	defer member.Close()
	ctx, cancel := frame.WithPatience(env.Context, c.Timeout)
	defer cancel()
	request := &api.ApplyRequest{ChangeFile: string(merged.Encode()), Force: c.Force}
	answer, err := api.NewChangeServiceClient(member.HTTP, member.URL, member.Options).Apply(ctx, request)
	switch connect.CodeOf(err) {
	case connect.CodeDeadlineExceeded, connect.CodeCanceled, connect.CodeUnavailable:
		return nil, fmt.Errorf("%w\nA change that has begun goes on: wcast status says what it waits for. The same command is safe to repeat, at any member", whyUnfinished(env, member, err))
	}
	if err != nil {
		return nil, explainChangeCall(member, err)
	}
	return parseAnswered(answer.ClusterFile)
}

// whyUnfinished tells a member that waits for others from one that does not answer.
func whyUnfinished(env *frame.Env, member *remote.Client, err error) error {
	if connect.CodeOf(err) == connect.CodeDeadlineExceeded {
		ctx, cancel := frame.WithPatience(env.Context, statusTimeout)
		defer cancel()
		if status, _ := member.Status(ctx, &api.StatusRequest{}); status.GetClosing() != "" {
			return fmt.Errorf("the epoch is closing, but did not end in time: %s", textfile.Printable(status.Closing))
		}
	}
	return member.Explain(err)
}

func explainChangeCall(member *remote.Client, err error) error {
	if connect.CodeOf(err) == connect.CodeUnimplemented {
		return errors.New("that member's release cannot follow a change; upgrade every member first")
	}
	return member.Explain(err)
}

func parseAnswered(file string) (*cluster.Cluster, error) {
	c, err := clusterfile.Parse(file)
	if err != nil {
		return nil, fmt.Errorf("the member's cluster file: %w", err)
	}
	return c, nil
}
