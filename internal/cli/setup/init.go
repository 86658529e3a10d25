package setup

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

type initCommand struct {
	Dir      string   `arg:"" help:"Where to write cluster.toml and the members' directories."`
	Members  *int     `placeholder:"N" help:"How many members. May be left out with --hosts."`
	BasePort int      `default:"7000" placeholder:"PORT" help:"Member i takes PORT+2i for its peers and the next port for its API (default 7000)."`
	Hosts    []string `placeholder:"HOST[:PORT]" help:"Where each member is reached, in order, for other machines or containers (default 127.0.0.1)."`
	Seed     string   `placeholder:"HEX" help:"A public beacon's value, from which the witnesses start (default random)."`

	Cluster clusterFlags `embed:""`
}

func (initCommand) Help() string {
	return "Whoever runs init sees every member's key. Members who do not trust each other use wcast ceremony instead."
}

func (c *initCommand) Run(env *frame.Env) error {
	plan, err := c.plan(env)
	if err != nil {
		return err
	}
	bar := env.Progress("Writing members", int64(len(plan.Spec.Members)))
	plan.Progress = func() { _ = bar.Add(1) }
	created, err := home.CreateAll(env.Context, c.Dir, plan)
	_ = bar.Finish()
	if err != nil {
		return err
	}
	result, err := summarizeCluster(created)
	if err != nil {
		return err
	}
	result.warn(env)
	return env.Print(result, result.text()+c.nextSteps(plan))
}

// plan checks every flag before anything is written.
func (c *initCommand) plan(env *frame.Env) (plan home.Plan, err error) {
	addresses, err := c.addresses()
	if err != nil {
		return plan, frame.Usage(err)
	}
	members := make([]cluster.Member, len(addresses))
	for i, address := range addresses {
		members[i] = cluster.Member{Name: cluster.DefaultName(i), Address: address.String()}
		plan.Settings = append(plan.Settings, home.SettingsFor(address))
	}
	var seed [32]byte
	if c.Seed != "" {
		if seed, err = cluster.ParseSeed(c.Seed); err != nil {
			return plan, frame.Usagef("--seed: %w", err)
		}
	}
	plan.Spec, err = c.Cluster.spec(env, members)
	plan.Spec.Seed = seed
	return plan, err
}

func (c *initCommand) size() (int, error) {
	switch {
	case c.Dir == "":
		return 0, errors.New(`the directory's name is empty; use "." for the current one`)
	case c.Members == nil && len(c.Hosts) == 0:
		return 0, errors.New("--members is missing; say how many members the cluster has, as in --members 4")
	case c.Members == nil:
		return len(c.Hosts), cluster.CheckSize(len(c.Hosts), 0)
	case len(c.Hosts) > 0 && len(c.Hosts) != *c.Members:
		return 0, fmt.Errorf("--hosts names %d hosts, but --members is %d; give one host for each member", len(c.Hosts), *c.Members)
	}
	return *c.Members, asFlagError(cluster.CheckSize(*c.Members, 0))
}

func (c *initCommand) addresses() ([]cluster.Address, error) {
	size, err := c.size()
	if err != nil {
		return nil, err
	}
	if highest := math.MaxUint16 + 1 - 2*size; c.BasePort < 1 || c.BasePort > highest {
		return nil, fmt.Errorf("--base-port is %d, but %d members need %d ports from 1 to 65535; the nearest legal value is %d",
			c.BasePort, size, 2*size, min(max(c.BasePort, 1), highest))
	}
	addresses := make([]cluster.Address, size)
	for i := range addresses {
		addresses[i] = cluster.Address{Host: "127.0.0.1", Port: uint16(c.BasePort + 2*i)}
		if len(c.Hosts) == 0 {
			continue
		}
		if addresses[i], err = withDefaultPort(strings.TrimSpace(c.Hosts[i]), addresses[i].Port); err != nil {
			return nil, fmt.Errorf("--hosts, for %s: %w", cluster.DefaultName(i), err)
		}
		if err := checkRoom(addresses[:i], addresses[i]); err != nil {
			return nil, err
		}
	}
	return addresses, nil
}

func withDefaultPort(host string, port uint16) (cluster.Address, error) {
	bare := strings.Trim(host, "[]")
	if _, err := netip.ParseAddr(bare); err == nil || !strings.Contains(host, ":") {
		host = cluster.Address{Host: bare, Port: port}.String()
	}
	return cluster.ParseAddress(host)
}

// checkRoom sees that members on one host have two ports each.
func checkRoom(earlier []cluster.Address, next cluster.Address) error {
	clash := slices.IndexFunc(earlier, func(other cluster.Address) bool {
		gap := int(other.Port) - int(next.Port)
		other.Port = next.Port
		return -1 <= gap && gap <= 1 && other.Overlaps(next)
	})
	if clash < 0 {
		return nil
	}
	return fmt.Errorf("--hosts puts %s on %s and %s on %s, but each also takes the next port for its API; keep ports on one host 2 apart",
		cluster.DefaultName(clash), earlier[clash], cluster.DefaultName(len(earlier)), next)
}

func (c *initCommand) nextSteps(plan home.Plan) string {
	first := frame.ShellWord(filepath.Join(c.Dir, cluster.DefaultName(0)))
	return fmt.Sprintf("\nWrote %s and a directory for each member. Start them all, then send:\n  wcast run %s\n  wcast send --node %s hello",
		textfile.Printable(filepath.Join(c.Dir, home.ClusterFile)), first, plan.Settings[0].API.Listen)
}
