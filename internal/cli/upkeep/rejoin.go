package upkeep

import (
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

var forgettingCosts = []string{
	"in each instance that it may have voted in, it counts as one of the faults that the cluster bears",
	"if it signed a broadcast that no peer it reaches has seen, it may sign that number again, and be convicted",
	"retry keys that it has forgotten are gone, and cursors that it gave are refused",
	"start the members that have the most of the log first, and be sure that no other copy of this one is running",
}

// replaceFlags are those of the commands that give a member another store.
type replaceFlags struct {
	Yes  bool          `short:"y" help:"Accept the warning without being asked."`
	Wait time.Duration `default:"30s" help:"How long the member waits for the last of its peers before it signs again."`
}

func (f replaceFlags) loadLost(dir string) (*home.Home, error) {
	if f.Wait < 0 {
		return nil, frame.Usagef("--wait is %v; give 0 or more", f.Wait)
	}
	h, err := home.Load(dir)
	if err != nil {
		return nil, err
	}
	return h, h.CheckLost()
}

type rejoinCommand struct {
	Dir string `arg:"" help:"The member's directory, with its cluster.toml and member.key restored."`
	replaceFlags
}

func (c rejoinCommand) Run(env *frame.Env) error {
	h, err := c.loadLost(c.Dir)
	if err != nil {
		return err
	}
	if err := c.confirm(env, h, "its own votes"); err != nil {
		return err
	}
	if err := h.Rejoin(c.Wait); err != nil {
		return err
	}
	text := fmt.Sprintf("%s has an empty store. Start it, and it catches up by itself:\n  wcast run %s", h.Name(), frame.ShellWord(c.Dir))
	return env.Print(map[string]string{"member": h.Name(), "dir": c.Dir}, text)
}

func (f replaceFlags) confirm(env *frame.Env, h *home.Home, forgotten string) error {
	env.Warnf("%s will start with no memory of %s, and fetch the log from its peers", h.Name(), forgotten)
	for _, cost := range forgettingCosts {
		env.Warnf("%s", cost)
	}
	env.Warnf("its %s is of epoch %d; if the cluster was changed, it should be that of the newest backup of any member: members that all start from an older one begin the log anew, and from a later one wait for good",
		home.ClusterFile, h.Cluster.Epoch)
	if f.Yes {
		return nil
	}
	return env.Confirm("to accept the warning above")
}
