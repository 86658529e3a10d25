package witnesscast

import (
	"context"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/plan"
)

// Member names a member of a new cluster.
type Member struct {
	// Name has 1 to 63 ASCII letters and digits, with '.', '_' or '-' between them.
	Name string
	// Address is the HOST:PORT at which the other members reach it.
	Address string
}

// ClusterConfig holds the choices for a new cluster. The zero value is a good
// one. Witnesses and their pace are planned from it, as by wcast init.
type ClusterConfig struct {
	// Faults is how many members may fail or lie. Zero asks for the most that
	// the cluster can bear, just under a third, and [NoFaults] for none.
	Faults int
	// Protocol is "wbb" or "bracha". Empty picks the one that suits the size.
	Protocol string
	// CorruptionTime is how long an attacker needs to take over a member. The
	// default is 48 hours.
	CorruptionTime time.Duration
	// MaxMessageBytes limits a message's Data. The default is 1 MiB, and the
	// most 64 MiB.
	MaxMessageBytes int
	// Genesis is the application's opening state, of up to 64 MiB. Every member
	// reads it back from [Cluster.Genesis].
	Genesis []byte
	// Rounds of votes are 1 or 2. Zero picks them with the protocol, and gives 2 to
	// a Protocol that is named. "wbb" needs 2 unless Faults is under a fifth.
	Rounds int
	// RetainAge and RetainBytes let members drop what is older, or all but so much
	// of the log. Zero sets no bound.
	RetainAge   time.Duration
	RetainBytes int64
	// Plan, if set, gives the faults, protocol, rounds, committees and pace. In a
	// [plan.Request] zero faults means none, so such a plan needs Faults: [NoFaults].
	Plan *plan.Plan
	// AcceptRisk is the most risk that Plan may have. The default is 1e-9.
	AcceptRisk float64
}

// CreateCluster makes every member's key. It writes dir/cluster.toml and, for
// each member, a directory dir/NAME that [Open] takes. It overwrites nothing:
// the error then matches [io/fs.ErrExist].
//
// The caller sees every key. Members who do not trust each other use
// [CreateKey], [GatherRoster] and [Roster.Join] instead.
func CreateCluster(dir string, members []Member, cfg ClusterConfig) (*Cluster, error) {
	var layout home.Plan
	listed := make([]cluster.Member, len(members))
	for i, member := range members {
		address, err := cluster.ParseAddress(member.Address)
		if err != nil {
			return nil, fmt.Errorf("member %q: %w", member.Name, err)
		}
		listed[i] = cluster.Member{Name: member.Name, Address: member.Address}
		layout.Settings = append(layout.Settings, home.SettingsFor(address))
	}
	var err error
	if layout.Spec, err = cfg.spec(listed); err != nil {
		return nil, err
	}
	return publicCluster(home.CreateAll(context.Background(), dir, layout))
}

// Rejoin gives an empty store to a member that has lost its own. The directory
// must still hold its key and the cluster file. Once opened, the member fetches
// the log from its peers.
//
// The member has forgotten its votes. It counts as faulty in each instance that
// it may have voted in, and can be convicted for a broadcast that it signed but
// that no peer it reaches has seen. So call this on an operator's word, never as
// a reflex to an error from [Open].
func Rejoin(dir string) error {
	h, err := home.Load(dir)
	if err != nil {
		return err
	}
	return h.Rejoin(home.DefaultWait)
}

func (cfg ClusterConfig) spec(members []cluster.Member) (cluster.Spec, error) {
	params, err := cfg.params(len(members))
	if err != nil {
		return cluster.Spec{}, err
	}
	params.MaxMessageBytes, params.RetainAge, params.RetainBytes = cfg.MaxMessageBytes, max(cfg.RetainAge, 0), uint64(max(cfg.RetainBytes, 0))
	spec := cluster.Spec{Members: members, Params: params, Created: time.Now(), Genesis: cfg.Genesis}
	return spec, cfg.admit(&spec)
}
