package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/receipt"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

var errOtherMessage = errors.New("it answers with another message than was asked for")

// Get returns one delivered message, from any member that has it.
func (c *Client) Get(ctx context.Context, id ID) (Delivery, error) {
	if err := cmp.Or(checkText("a source", id.Source), c.checkEnough()); err != nil {
		return Delivery{}, err
	}
	return remote.First(ctx, c.group, remote.MemberPatience, func(call context.Context, member *remote.Client) (Delivery, error) {
		response, err := member.Get(call, &api.GetRequest{Source: id.Source, Seq: id.Seq})
		if err != nil {
			return Delivery{}, identified(err)
		}
		d := response.Delivery
		if d == nil || d.Source != id.Source || d.Seq != id.Seq {
			return Delivery{}, errOtherMessage
		}
		request := &api.ConfirmRequest{Spans: []*api.Span{{Source: id.Source, After: id.Seq - 1, Last: id.Seq}}}
		if err := c.confirm(ctx, request, []*api.Delivery{d}); err != nil {
			return Delivery{}, err
		}
		return deliveryOf(d), nil
	})
}

// Receipt proves to anyone with the cluster file that a message was delivered. It is
// JSON text, and holds the message and the signatures of f+1 members. One endpoint
// will do, since the member gathers them. Without a ClusterFile, only its form is checked.
func (c *Client) Receipt(ctx context.Context, id ID) ([]byte, error) {
	if err := checkText("a source", id.Source); err != nil {
		return nil, err
	}
	return remote.First(ctx, c.group, remote.MemberPatience, func(ctx context.Context, member *remote.Client) ([]byte, error) {
		response, err := member.Receipts().Message(ctx, &api.MessageReceiptRequest{Source: id.Source, Seq: id.Seq})
		if err != nil {
			return nil, identified(err)
		}
		r, err := c.group.CheckReceipt(response)
		if err != nil {
			return nil, err
		}
		if r.Message == nil || r.Message.Source != id.Source || r.Message.Seq != id.Seq {
			return nil, errOtherMessage
		}
		return []byte(response.Receipt), nil
	})
}

// VerifyReceipt returns the message that a receipt proves, and needs no network. The
// receipt may be from a later epoch than the cluster file. Of an earlier one, only
// the keys that the file still has count.
func VerifyReceipt(clusterFile string, file []byte) (ID, Message, error) {
	trusted, err := clusterfile.Load(clusterFile)
	if err != nil {
		return ID{}, Message{}, err
	}
	m, err := receipt.VerifyMessage(trusted, file)
	if err != nil {
		return ID{}, Message{}, fmt.Errorf("the receipt proves nothing: %w", err)
	}
	return ID{m.Source, m.Seq}, Message{Topic: m.Topic, Data: m.Data}, nil
}
