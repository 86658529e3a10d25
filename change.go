package witnesscast

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/change"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// Refusals of a change that a caller may want to tell apart. None stops the cluster.
var (
	// ErrOutdated says that another change came first. Draw this one up again.
	ErrOutdated = cluster.ErrOutdated
	// ErrUnsigned says that a signature is bad, or that no quorum has signed.
	ErrUnsigned = cluster.ErrUnsigned
	// ErrUnreachable says that the members that stay, and can be reached, are no
	// quorum. Take smaller steps, or see [ApplyOptions].
	ErrUnreachable = change.ErrUnreachable
)

// ChangeConfig says what is to change. A zero field stays as it is. Committees are
// sized anew, and secrets move to the safe dealing, as by wcast change new.
type ChangeConfig struct {
	// Add holds the cards of newcomers, from [CreateKey]. Replace holds cards with the
	// names of present members, who get those keys and addresses.
	Add, Replace [][]byte
	// Remove maps each leaver to its heir, who takes over its accounts. An empty heir
	// is the first sound member that stays.
	Remove map[string]string
	// Faults, RetainAge and RetainBytes are as in [ClusterConfig]. A negative number
	// asks for no faults, or no bound.
	Faults      int
	RetainAge   time.Duration
	RetainBytes int64
	// Protocol is "wbb", "bracha", or "auto", which picks the Rounds too.
	Protocol string
	// These are as in [ClusterConfig].
	Rounds, MaxMessageBytes int
	CorruptionTime          time.Duration
}

// Change leads from one epoch of a cluster to the next, once a quorum of the members
// has signed it. It is not safe for concurrent use.
type Change struct{ inner *clusterfile.Change }

// NewChange draws up an unsigned change to the cluster as it is. It refuses one that
// is senseless, or that raises the risk above 1e-9.
func (n *Node) NewChange(ctx context.Context, cfg ChangeConfig) (*Change, error) {
	request, err := cfg.request()
	if err != nil {
		return nil, err
	}
	base, troubled, err := change.Base(ctx, n.inner)
	if err != nil {
		return nil, err
	}
	request.Troubled = troubled
	drafted, err := change.Draft(base, request)
	if err == nil {
		err = change.Describe(drafted).CheckRisk(cluster.AcceptedRisk)
	}
	return publicChange(drafted, err)
}

// ParseChange reads what [Change.Bytes] or wcast change wrote, and checks its signatures.
func ParseChange(data []byte) (*Change, error) {
	return publicChange(textfile.Parse(data, clusterfile.ParseChange))
}

func publicChange(inner *clusterfile.Change, err error) (*Change, error) {
	if err != nil {
		return nil, err
	}
	return &Change{inner}, nil
}

// Bytes is the change as a text file, with its signatures.
func (c *Change) Bytes() []byte { return c.inner.Encode() }

// String says in words what the change does, its risk, and who has signed. Have a
// person read it before signing what someone else drew up.
func (c *Change) String() string { return change.Describe(c.inner).String() }

// Sign adds the signature of the member whose directory is dir. The member may be
// running. Sign refuses a change that raises the risk above 1e-9.
func (c *Change) Sign(dir string) error {
	h, err := change.Signer(dir, c.inner)
	if err != nil {
		return err
	}
	if err := change.Describe(c.inner).CheckRisk(cluster.AcceptedRisk); err != nil {
		return fmt.Errorf("%w; accept that with wcast change sign", err)
	}
	return c.inner.Sign(c.inner.Before, h.Key)
}

// Merge adds the signatures of another copy of the same change.
func (c *Change) Merge(other *Change) error { return c.inner.Merge(other.inner.Change) }

// ApplyOptions are the choices of [Node.ApplyChange].
type ApplyOptions struct {
	// Force goes on in spite of ErrUnreachable. The cluster then delivers nothing until
	// a quorum of the new epoch runs.
	Force bool
}

// ApplyChange hands a signed change to the cluster, and returns the epoch that it began
// once this node runs it. It is safe to repeat, at any member. If ctx ends first, a
// change that has begun goes on all the same.
func (n *Node) ApplyChange(ctx context.Context, c *Change, options ApplyOptions) (*Cluster, error) {
	return publicCluster(change.Apply(ctx, n.inner, c.inner, options.Force))
}

// Bytes is the cluster file of this epoch, which [LoadCluster] reads.
func (c *Cluster) Bytes() []byte { return clusterfile.Encode(c.chain.Certified(c.inner)) }

// Join completes the directory of [CreateKey], once a change has brought its key in, so
// that [Open] takes it. The member will believe c, so first compare its EpochID with
// one from a source that you trust.
func (c *Cluster) Join(dir string) error {
	_, err := home.JoinLater(dir, c.inner)
	return err
}

func (cfg ChangeConfig) request() (r change.Request, err error) {
	r = change.Request{Protocol: cfg.Protocol, Rounds: cfg.Rounds, Set: cfg.set}
	for _, name := range slices.Sorted(maps.Keys(cfg.Remove)) {
		r.Remove = append(r.Remove, cluster.Removal{Name: name, Heir: cfg.Remove[name]})
	}
	if r.Add, err = parseCards(cfg.Add); err == nil {
		r.Replace, err = parseCards(cfg.Replace)
	}
	return r, err
}

func (cfg ChangeConfig) set(p *cluster.Params) {
	p.Faults, p.RetainAge = orNone(cfg.Faults, p.Faults), orNone(cfg.RetainAge, p.RetainAge)
	p.RetainBytes = uint64(orNone(cfg.RetainBytes, int64(p.RetainBytes)))
	p.MaxMessageBytes, p.CorruptionTime = cmp.Or(cfg.MaxMessageBytes, p.MaxMessageBytes), cmp.Or(cfg.CorruptionTime, p.CorruptionTime)
}

// orNone reads zero as "the present value", and a negative number as zero.
func orNone[T ~int | ~int64](asked, present T) T { return max(cmp.Or(asked, present), 0) }
