package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/position"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

// needed is how many members' word makes an answer.
func (c *Client) needed() int {
	if c.group.Cluster == nil {
		return 1
	}
	return c.group.Cluster.Faults + 1
}

func (c *Client) checkEnough() error {
	if given := len(c.group.Members); given < c.needed() {
		return fmt.Errorf("%w: that takes %d members, and %d are given; give %d, so that faulty ones cannot stop it", ErrUnconfirmed, c.needed(), given, 2*c.needed()-1)
	}
	return nil
}

// spansBetween are the messages that lie behind one position, and not behind an earlier one.
func spansBetween(earlier, later *position.Position) (spans []*api.Span) {
	for _, source := range later.Sources() {
		if after, last := earlier.Seq(source), later.Seq(source); after < last {
			spans = append(spans, &api.Span{Source: source, After: after, Last: last})
		}
	}
	return spans
}

// confirm returns nil once f+1 members have signed that the spans hold just these
// deliveries, or if the client confirms nothing. It is signatures that count, and
// not addresses: a faulty member can have many, and can pass on another's answers.
func (c *Client) confirm(ctx context.Context, request *api.ConfirmRequest, deliveries []*api.Delivery) error {
	if c.group.Cluster == nil || len(request.Spans) == 0 {
		return nil
	}
	hash, deliveries := contract.NewSpansHash(request), slices.Clone(deliveries)
	slices.SortStableFunc(deliveries, func(a, b *api.Delivery) int { return cmp.Compare(a.Source, b.Source) })
	for _, d := range deliveries {
		hash.Add(d.Source, d.Seq, d.Topic, d.Data)
	}
	statement, signers := hash.Statement(), map[string]bool{}
	var failures error
	for signer, err := range remote.Each(ctx, c.group, remote.MemberPatience, func(ctx context.Context, member *remote.Client) (string, error) {
		response, err := member.Receipts().Confirm(ctx, request)
		if err != nil {
			return "", err
		}
		return response.Member, c.group.CheckSigned(response.Member, contract.SpansDomain, statement, response.Signature)
	}) {
		if err == nil && signers[signer] {
			err = fmt.Errorf("two addresses answer as %s", signer)
		}
		if failures = errors.Join(failures, err); err != nil {
			continue
		}
		if signers[signer] = true; len(signers) == c.needed() {
			return nil
		}
	}
	text := fmt.Sprintf("what it sent is signed by %d of the %d members that it takes (%s)", len(signers), c.needed(), remote.OneLine(failures))
	if errors.Is(failures, errors.ErrUnsupported) {
		return remote.Reworded(text, errors.Join(ErrUnconfirmed, errors.ErrUnsupported))
	}
	return remote.Reworded(text, ErrUnconfirmed)
}

// confirmPruned returns nil once f+1 endpoints say that they keep nothing behind a position.
// One member could otherwise name a start that skips every message, those to come included.
func (c *Client) confirmPruned(ctx context.Context, start *position.Position) error {
	agreeing := 0
	for oldest, err := range remote.Each(ctx, c.group, remote.MemberPatience, oldestOf) {
		if err != nil || oldest.Bind(c.group.Cluster.ID()) != nil || len(spansBetween(oldest, start)) > 0 {
			continue
		}
		if agreeing++; agreeing == c.needed() {
			return nil
		}
	}
	return remote.Reworded(fmt.Sprintf("it says that its log starts at %.200s, but only %d of the %d members that it takes have pruned so far", start, agreeing, c.needed()), ErrUnconfirmed)
}

// oldestOf is where a member's log starts: a watch's first response says that and no more.
func oldestOf(ctx context.Context, member *remote.Client) (*position.Position, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := member.Watch(ctx, &api.WatchRequest{Position: new(""), FromOldest: true})
	if err != nil {
		return nil, err
	}
	defer func() { cancel(); _ = stream.Close() }()
	if !stream.Receive() {
		return nil, cmp.Or(stream.Err(), errDamagedPosition)
	}
	return position.Parse(stream.Msg().Position)
}
