package setup

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/server"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

type checkCommand struct {
	Path     string `arg:"" help:"A member's directory, a directory that init made, a cluster file or a roster."`
	Balances bool   `help:"List the opening balances, as CSV, in place of the summary."`
}

func (checkCommand) Help() string {
	return "It changes nothing and opens no store, so it is safe beside a running member."
}

func (c checkCommand) Run(env *frame.Env) error {
	result, err := checkPath(c.Path)
	if err != nil {
		return err
	}
	result.scrutinize()
	result.warn(env)
	if c.Balances {
		return result.listBalances(env)
	}
	text := result.text()
	if result.Fingerprint != "" || result.Epoch > 0 {
		text += result.memberText()
	}
	return env.Print(result, text+"\n"+textfile.Printable(c.Path)+" is valid.")
}

func checkPath(path string) (clusterSummary, error) {
	info, err := os.Stat(path)
	if err != nil {
		return clusterSummary{}, fmt.Errorf("%w; give a member's directory, a cluster file or a roster", textfile.FileError(path, err))
	}
	if !info.IsDir() {
		return checkFile(path)
	}
	if members := home.MembersIn(path); len(members) > 0 && !home.IsMember(path) {
		return checkAllMembers(path, members)
	}
	h, err := checkMember(path)
	if err == nil {
		err = checkStore(h)
	}
	if err != nil {
		return clusterSummary{}, err
	}
	result, err := summarizeCluster(h.Cluster)
	result.Member, result.Listen, result.API = h.Name(), h.ListenAddress(), h.Settings.API.Listen
	return result, err
}

func checkFile(path string) (clusterSummary, error) {
	c, roster, err := clusterfile.LoadEither(path)
	switch {
	case err != nil:
		return clusterSummary{}, err
	case roster != nil:
		return summarizeRoster(roster)
	}
	return summarizeCluster(c)
}

func checkAllMembers(dir string, members []string) (clusterSummary, error) {
	file := filepath.Join(dir, home.ClusterFile)
	c, err := clusterfile.Load(file)
	if err != nil {
		return clusterSummary{}, err
	}
	result, err := summarizeCluster(c)
	if err != nil {
		return clusterSummary{}, err
	}
	seen := map[int]string{}
	for _, member := range members {
		h, err := checkMember(member)
		switch {
		case err != nil:
			return clusterSummary{}, err
		case h.Cluster.ID() != c.ID():
			return clusterSummary{}, fmt.Errorf("%s and %s describe different clusters; copy the right one over the other", filepath.Join(member, home.ClusterFile), file)
		case seen[h.Self] != "":
			result.Warnings = append(result.Warnings, fmt.Sprintf("%s and %s both hold the key of %s; running both can get it convicted", seen[h.Self], member, h.Name()))
		case h.Cluster.Epoch == c.Epoch && !slices.Equal(h.Cluster.Members, c.Members):
			result.Warnings = append(result.Warnings, fmt.Sprintf("%s gives other addresses than %s; a member reads only its own copy", filepath.Join(member, home.ClusterFile), file))
		}
		if err := checkStore(h); err != nil {
			return clusterSummary{}, err
		}
		seen[h.Self] = member
	}
	return result, nil
}

// checkStore notices a cluster file or key that changed after the store was made.
func checkStore(h *home.Home) error { return store.Check(h.StoreDir(), h.Owner(), store.Options{}) }

func checkMember(dir string) (*home.Home, error) {
	h, err := home.Load(dir)
	if err != nil {
		return nil, err
	}
	if !h.HasState() {
		return nil, fmt.Errorf("%s holds no state; if its disk is not mounted, mount it; if the state is lost, the way back is wcast rejoin %s", h.StoreDir(), frame.ShellWord(dir))
	}
	if _, err := server.LoadAccess(h.Settings.API); err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, home.SettingsFile), err)
	}
	return h, nil
}
