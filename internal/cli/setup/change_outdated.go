package setup

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

// checkNotOutdated asks the signers' own members, since their cluster files do not
// follow changes. Signing needs no running member, so with no answer it only warns.
func checkNotOutdated(env *frame.Env, signers []*home.Home, c *clusterfile.Change) error {
	var unasked error
	for _, h := range signers {
		base, err := askOwnBase(env, h)
		switch {
		case err != nil:
			unasked = cmp.Or(unasked, fmt.Errorf("%s: %w", h.Dir, err))
		case base.BaseID() == c.Base:
			return nil
		case base.Epoch < c.Before.Epoch:
			unasked = cmp.Or(unasked, fmt.Errorf("%s has yet to learn of epoch %d", h.Dir, c.Before.Epoch))
		default:
			return fmt.Errorf("%w: it starts from epoch %d, and %s runs after the change that began epoch %d; it is outdated or applied already, so see wcast status, and have it drawn up again",
				cluster.ErrOutdated, c.Before.Epoch, h.Dir, base.Epoch)
		}
	}
	env.Warnf("cannot tell whether this change is outdated, in which case apply refuses it (%v)", unasked)
	return nil
}

func askOwnBase(env *frame.Env, h *home.Home) (*cluster.Cluster, error) {
	settings := h.Settings.API
	target, err := remote.ParseTarget(settings.Listen)
	if err != nil || !target.Address.Loopback() || settings.NeedsToken() || settings.TLSCert != "" {
		return nil, errors.New("its API is not open on loopback")
	}
	member, err := remote.New(target, remote.Credentials{})
	if err != nil {
		return nil, err
	}
	defer member.Close()
	ctx, cancel := frame.WithPatience(env.Context, statusTimeout)
	defer cancel()
	answer, err := api.NewChangeServiceClient(member.HTTP, member.URL, member.Options).Base(ctx, &api.BaseRequest{})
	if err != nil {
		return nil, fmt.Errorf("its member does not answer at %s", target.Address)
	}
	base, err := parseAnswered(answer.ClusterFile)
	if err == nil && base.ID() != h.Cluster.ID() {
		return nil, fmt.Errorf("a member of another cluster is at %s", target.Address)
	}
	return base, err
}
