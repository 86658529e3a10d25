package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"net/http/httptrace"
	"slices"
	"sync/atomic"
	"unicode/utf8"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// Send broadcasts a message, and returns once its member has delivered it, on that
// member's word. It retries under the message's Key, or under a random one.
//
// Through another member it would be another message. So one with a Key goes through
// the first endpoint alone. One without goes through any member that is ready, and
// stays with it from the moment that the member may have it.
func (c *Client) Send(ctx context.Context, m Message) (ID, error) {
	if err := checkMessage(m); err != nil {
		return ID{}, err
	}
	ctx, cancel := c.withPatience(ctx)
	defer cancel()
	request, movable := &api.BroadcastRequest{Topic: m.Topic, Data: m.Data, Key: m.Key}, m.Key == ""
	if movable && !c.noRetry {
		request.Key = rand.Text()
	}
	var left atomic.Bool // whether a call has begun to leave this process
	call := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaderField: func(string, []string) { left.Store(true) }})
	member, inDoubt := c.group.Members[0], false
	for {
		var err error
		if movable && !inDoubt {
			member, err = c.chooseOutlet(ctx)
		}
		if err == nil {
			err = c.identify(ctx, member, inDoubt)
		}
		if err == nil {
			var response *api.BroadcastResponse
			if response, err = member.Broadcast(call, request); err == nil {
				return ID{response.Source, response.Seq}, nil
			}
			inDoubt = inDoubt || ctx.Err() != nil || left.Load() && !refusedOutright(err)
			left.Store(false)
			err = member.Blame(ctx, err)
			c.dropOutlet(member)
		}
		if !c.pauseToRetry(ctx, err) {
			return ID{}, withFate(err, inDoubt)
		}
	}
}

// Stream broadcasts messages in order through the first endpoint, without waiting
// for each. It copies their data. acknowledged, which may be nil, hears in order of
// the next that are delivered, and must not keep the slice. An error from it ends the
// stream, as does one from messages once all before it are acknowledged.
//
// After a lost connection it sends the unacknowledged messages again, if all of them
// have a Key. It does not wait for a blocked messages to end.
func (c *Client) Stream(ctx context.Context, messages iter.Seq2[Message, error], acknowledged func([]ID) error) error {
	member := c.group.Members[0]
	if err := c.awaitSame(ctx, member, false); err != nil {
		return err
	}
	var ids []ID
	var callersErr error
	inDoubt := false
	unacknowledged, err := member.Send(ctx, remote.Sender{
		Messages: requestsOf(messages), Patience: c.patience,
		Acknowledged: func(response *api.BroadcastStreamResponse) error {
			if ids = ids[:0]; acknowledged == nil {
				return nil
			}
			for _, seq := range response.Seqs {
				ids = append(ids, ID{response.Source, seq})
			}
			callersErr = acknowledged(ids)
			return callersErr
		},
		Retry: func(ctx context.Context, err error) bool {
			if callersErr != nil || !c.pauseToRetry(ctx, err) {
				return false
			}
			inDoubt = true
			return c.awaitSame(ctx, member, true) == nil
		},
	})
	if err == nil {
		return nil
	}
	inDoubt = callersErr != nil || unacknowledged > 0 && (inDoubt || !refusedOutright(err))
	return withFate(member.Explain(err), inDoubt)
}

// requestsOf allocates for many short messages at once.
func requestsOf(messages iter.Seq2[Message, error]) iter.Seq2[*api.BroadcastRequest, error] {
	return func(yield func(*api.BroadcastRequest, error) bool) {
		var requests []api.BroadcastRequest
		var data []byte
		for m, err := range messages {
			if len(requests) == 0 {
				requests = make([]api.BroadcastRequest, 64)
			}
			if len(m.Data) > len(data) {
				data = make([]byte, max(len(m.Data), 64<<10))
			}
			request, size := &requests[0], copy(data, m.Data)
			request.Topic, request.Key, request.Data = m.Topic, m.Key, data[:size:size]
			if requests, data = requests[1:], data[size:]; err == nil {
				err = checkMessage(m)
			}
			if !yield(request, err) {
				return
			}
		}
	}
}

func (c *Client) withPatience(ctx context.Context) (context.Context, context.CancelFunc) {
	if c.patience == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, c.patience)
}

// chooseOutlet keeps to one member while it works, so that messages stay in order.
func (c *Client) chooseOutlet(ctx context.Context) (*remote.Client, error) {
	c.mutex.Lock()
	outlet := c.outlet
	c.mutex.Unlock()
	if outlet != nil {
		return outlet, nil
	}
	outlet, err := remote.First(ctx, c.group, 0, func(ctx context.Context, member *remote.Client) (*remote.Client, error) {
		status, err := c.statusInCluster(ctx, member)
		switch {
		case err != nil || len(c.group.Members) == 1:
		case !status.Ready:
			err = fmt.Errorf("%w (%s)", errNotReady, contract.WhyNotReady(status))
		case slices.Contains(status.Convicted, status.Member):
			err = errors.New("it is convicted")
		}
		return member, err
	})
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.outlet = outlet
	return outlet, err
}

var errNotReady = errors.New("it is not ready")

func (c *Client) dropOutlet(member *remote.Client) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.outlet == member {
		c.outlet = nil
	}
}

// identify learns who is at an address, or before a retry makes sure that it is
// still the member that has the key, and not another behind the same address.
func (c *Client) identify(ctx context.Context, member *remote.Client, isRetry bool) error {
	c.mutex.Lock()
	was, known := c.names[member]
	c.mutex.Unlock()
	if c.noRetry && c.group.Cluster == nil || known && !isRetry {
		return nil
	}
	status, err := remote.One(ctx, member, c.group.Silence, c.statusInCluster)
	if err != nil {
		return err
	}
	if known && status.Member != was {
		return fmt.Errorf("node %s: it was %s, and is now %s, which does not know that one's keys", member.Address(), textfile.Quote(was), textfile.Quote(status.Member))
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.names[member] = status.Member
	return nil
}

// statusInCluster refuses a member of another cluster than the file's, where a send
// would succeed and reach none of those for whom it is meant.
func (c *Client) statusInCluster(ctx context.Context, member *remote.Client) (*api.StatusResponse, error) {
	status, err := remote.StatusOf(ctx, member)
	if err != nil || c.group.Cluster == nil {
		return status, err
	}
	if id := c.group.Cluster.ID(); !slices.Equal(id[:], status.ClusterId) {
		return nil, fmt.Errorf("it is of the cluster %.8x, and the cluster file of %.8x", status.ClusterId, id[:])
	}
	return status, nil
}

// awaitSame is identify, with retries.
func (c *Client) awaitSame(ctx context.Context, member *remote.Client, isRetry bool) error {
	ctx, cancel := c.withPatience(ctx)
	defer cancel()
	for {
		if err := c.identify(ctx, member, isRetry); err == nil || !c.pauseToRetry(ctx, err) {
			return err
		}
	}
}

// pauseToRetry reports false if a retry cannot cure err, or there is no time for one.
func (c *Client) pauseToRetry(ctx context.Context, err error) bool {
	curable := remote.Unavailable(err) || errors.Is(err, remote.ErrSilent) || errors.Is(err, errNotReady) ||
		connect.CodeOf(err) == connect.CodeResourceExhausted
	return curable && !c.noRetry && remote.Pause(ctx, retryPause)
}

// refusedOutright reports that a call sent nothing past its last acknowledgement.
func refusedOutright(err error) bool {
	failure, ok := errors.AsType[*connect.Error](err)
	if !ok || !connect.IsWireError(failure) {
		return false
	}
	return failure.Meta().Get(contract.UnsentHeader) != "" || slices.Contains([]connect.Code{
		connect.CodeInvalidArgument, connect.CodeAlreadyExists, connect.CodePermissionDenied, connect.CodeUnauthenticated,
	}, failure.Code())
}

func withFate(err error, inDoubt bool) error {
	if inDoubt {
		return mayBeSent{err}
	}
	return err
}

// mayBeSent unwraps to just its cause.
type mayBeSent struct{ cause error }

func (e mayBeSent) Error() string        { return e.cause.Error() + "; " + ErrMayBeSent.Error() }
func (e mayBeSent) Is(target error) bool { return target == ErrMayBeSent }
func (e mayBeSent) Unwrap() error        { return e.cause }

func checkMessage(m Message) error {
	return cmp.Or(checkText("a message's topic", m.Topic), checkText("a message's key", m.Key))
}

// checkText refuses what Protobuf cannot carry, which would pass for a broken connection.
func checkText(what, text string) error {
	if !utf8.ValidString(text) {
		return fmt.Errorf("%s must be UTF-8 text", what)
	}
	return nil
}
