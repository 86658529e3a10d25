// Package client calls running members of a witnesscast cluster. It goes on at
// another member when one fails, and can refuse to take any one member's word.
//
// It brings no node and no store into a program. Package ledgerclient has the calls
// for payments.
//
// A member of the first release can be sent to, watched and asked for messages, but
// a watch there reads its log from the start to find its place. It gives no receipts
// and confirms nothing: the error is then [errors.ErrUnsupported].
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

const (
	defaultSilence, defaultPatience = 5 * time.Second, 30 * time.Second
	// A member is asked for so many heartbeats in a silence, and sends at most ten a second.
	heartbeats             = 4
	minSilence, maxSilence = heartbeats * 100 * time.Millisecond, time.Hour
	// retryPause is the wait before a member that has failed is tried again.
	retryPause = 200 * time.Millisecond
)

// Endpoint is one member's API.
type Endpoint struct {
	// Address is HOST:PORT. TLS is used beyond loopback, after "https://", and with a CAFile.
	Address string
	// CAFile, if set, holds the PEM certificates to trust in place of the system's.
	CAFile string
	// Token, if set, is sent to this member alone.
	Token string
}

// Config says whom to call, and whom to believe.
type Config struct {
	// Endpoints are members of one cluster. Streams, and messages with a Key, always
	// go through the first, so keep that one the same from run to run.
	Endpoints []Endpoint
	// ClusterFile, if set, makes Watch, Get and Receipt give only what f+1 of its
	// members have signed. The file gives f and the keys, so one member at two
	// addresses counts once. With 2f+1 Endpoints, f faulty ones cannot stop that.
	// Nothing is sent through an endpoint that names another cluster.
	ClusterFile string
	// Silence is how long a member may send nothing before the next is tried. Zero
	// means 5 seconds.
	Silence time.Duration
	// Patience is how long a send waits for a delivery, and a watch for any member
	// that works. Zero means 30 seconds, and a negative value for ever.
	Patience time.Duration
	// NoRetry makes a send fail at its first error.
	NoRetry bool
}

// Client is safe for concurrent use.
type Client struct {
	group *remote.Group
	// patience is zero for ever.
	patience time.Duration
	noRetry  bool

	mutex sync.Mutex
	// names holds what each member called itself before the first send through it.
	names map[*remote.Client]string
	// outlet takes the messages that may go through any member. It is nil after a failure.
	outlet *remote.Client
}

func init() { remote.GroupOf = func(public any) *remote.Group { return public.(*Client).group } }

// New checks the configuration. It connects at the first call.
func New(cfg Config) (_ *Client, err error) {
	silence := cmp.Or(cfg.Silence, defaultSilence)
	if silence < minSilence || silence > maxSilence {
		return nil, fmt.Errorf("a silence of %s cannot be told from heartbeats; give %s to %s", silence, minSilence, maxSilence)
	}
	members, err := connectAll(cfg.Endpoints)
	if err != nil {
		return nil, err
	}
	var trusted *cluster.Cluster
	if cfg.ClusterFile != "" {
		if trusted, err = clusterfile.Load(cfg.ClusterFile); err != nil {
			return nil, err
		}
	}
	return &Client{
		group: remote.NewGroup(members, trusted, silence), names: map[*remote.Client]string{},
		patience: max(0, cmp.Or(cfg.Patience, defaultPatience)), noRetry: cfg.NoRetry,
	}, nil
}

func connectAll(endpoints []Endpoint) (members []*remote.Client, _ error) {
	if len(endpoints) == 0 {
		return nil, errors.New("give the address of at least one member")
	}
	for _, endpoint := range endpoints {
		target, err := remote.ParseTarget(endpoint.Address)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(members, func(m *remote.Client) bool { return cluster.SameAddress(m.Address(), target.Address.String()) }) {
			return nil, fmt.Errorf("the address %s is given twice; give each member once", target.Address)
		}
		member, err := remote.New(target, remote.Credentials{CAFile: endpoint.CAFile, Token: endpoint.Token})
		if err != nil {
			return nil, err
		}
		members = append(members, member)
	}
	return members, nil
}

// Close drops the connections that no call uses.
func (c *Client) Close() {
	for _, member := range c.group.Members {
		member.Close()
	}
}

// Status is that of a member that answers, on its own word.
func (c *Client) Status(ctx context.Context) (*api.StatusResponse, error) {
	return remote.First(ctx, c.group, 0, remote.StatusOf)
}
