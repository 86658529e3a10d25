package remote

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/receipt"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// MemberPatience is how long a member may itself wait for its peers before it answers.
const MemberPatience = 5 * time.Second

// Group is several members of one cluster. It is safe for concurrent use.
type Group struct {
	Members []*Client
	// Cluster, if not nil, has the keys and the f by which answers are confirmed.
	Cluster *cluster.Cluster
	// Silence is how long a member may send nothing.
	Silence time.Duration

	// favourite is the one that last answered.
	favourite atomic.Int64
}

// GroupOf returns the Group inside a *client.Client. That package sets it.
var GroupOf func(public any) *Group

// NewGroup does not wait for a member to start, if there are others to turn to.
func NewGroup(members []*Client, c *cluster.Cluster, silence time.Duration) *Group {
	if len(members) > 1 {
		for _, member := range members {
			member.transport.DialContext = (&net.Dialer{Timeout: dialTimeout}).DialContext
		}
	}
	return &Group{Members: members, Cluster: c, Silence: silence}
}

// Call asks one member.
type Call[T any] func(ctx context.Context, member *Client) (T, error)

// First tries one member after another, and gives each slack more than a silence.
// If none succeeds, the error joins theirs.
func First[T any](ctx context.Context, g *Group, slack time.Duration, call Call[T]) (answer T, failures error) {
	start := int(g.favourite.Load())
	for i := range g.Members {
		at := (start + i) % len(g.Members)
		value, err := One(ctx, g.Members[at], g.Silence+slack, call)
		if err == nil {
			g.favourite.Store(int64(at))
			return value, nil
		}
		if failures = errors.Join(failures, err); ctx.Err() != nil {
			break
		}
	}
	return answer, failures
}

// Each calls all members at once, and yields their answers as they come.
func Each[T any](ctx context.Context, g *Group, slack time.Duration, call Call[T]) iter.Seq2[T, error] {
	type outcome struct {
		value T
		err   error
	}
	return func(yield func(T, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		outcomes := make(chan outcome, len(g.Members))
		for _, member := range g.Members {
			go func() {
				value, err := One(ctx, member, g.Silence+slack, call)
				outcomes <- outcome{value, err}
			}()
		}
		for range g.Members {
			if o := <-outcomes; !yield(o.value, o.err) {
				return
			}
		}
	}
}

// One makes a call under a watchdog, and explains its failure.
func One[T any](ctx context.Context, member *Client, silence time.Duration, call Call[T]) (T, error) {
	ctx, watchdog := NewWatchdog(ctx, silence)
	defer watchdog.Stop()
	value, err := call(ctx, member)
	return value, member.Blame(ctx, err)
}

// StatusOf is the Call for a member's status.
func StatusOf(ctx context.Context, member *Client) (*api.StatusResponse, error) {
	return member.Status(ctx, &api.StatusRequest{})
}

// IsFirstRelease reports whether a status is that of a member with no positions,
// heartbeats, receipts or signed answers.
func IsFirstRelease(status *api.StatusResponse) bool { return status.Condition == "" }

// CheckSigned returns nil if a member of the group's Cluster has signed a statement.
func (g *Group) CheckSigned(member, domain string, statement, signature []byte) error {
	index, known := g.Cluster.Index(member)
	switch {
	case len(signature) == 0:
		return ErrFirstRelease
	case !known:
		return fmt.Errorf("it answers as %s, whom the cluster file does not know; if members have changed, use a newer file", textfile.Quote(member))
	case len(signature) != len(identity.Signature{}) || !g.Cluster.Keyring().Verify(index, domain, statement, identity.Signature(signature)):
		return fmt.Errorf("the signature that it gives as %s does not fit: it has other facts, or another key than the cluster file's", member)
	}
	return nil
}

// CheckReceipt verifies a receipt by the group's Cluster, or without one its form.
func (g *Group) CheckReceipt(response *api.ReceiptResponse) (r *receipt.Receipt, err error) {
	if g.Cluster == nil {
		r, err = receipt.Decode([]byte(response.Receipt))
	} else {
		r, err = receipt.Verify(g.Cluster, []byte(response.Receipt))
	}
	if err != nil {
		return nil, fmt.Errorf("its receipt proves nothing: %w", err)
	}
	return r, nil
}

// Address is where the member is.
func (c *Client) Address() string { return c.target.Address.String() }

// Receipts uses the client's connection.
func (c *Client) Receipts() api.ReceiptServiceClient {
	return api.NewReceiptServiceClient(c.HTTP, c.URL, c.Options)
}

// Pause reports false if ctx ends first.
func Pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-time.After(duration):
		return true
	case <-ctx.Done():
		return false
	}
}
