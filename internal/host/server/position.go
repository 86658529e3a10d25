package server

import (
	"context"
	"iter"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/position"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// startOf finds where a watch begins. The position is nil unless it is asked for.
func (s *nodeService) startOf(request *api.WatchRequest) (_ witnesscast.Cursor, seen *position.Position, err error) {
	inner, cursor := node.Of(s.node), request.After
	switch {
	case request.Position == nil:
		err = inner.CheckCursor(cursor)
	case *request.Position == "":
		seen, err = inner.PositionAt(cursor)
	case cursor != 0:
		err = errorf(connect.CodeInvalidArgument, "give a cursor or a position to start after, not both")
	default:
		if seen, err = position.Parse(*request.Position); err == nil {
			cursor, err = inner.Seek(seen)
		}
	}
	return witnesscast.Cursor(cursor), seen, coded(err)
}

// deliveries reads on from where a watch has come to.
func (s *nodeService) deliveries(ctx context.Context, out *chunker) iter.Seq2[witnesscast.Delivery, error] {
	if out.seen == nil {
		return s.node.Deliveries(ctx, out.cursor)
	}
	inner := node.Of(s.node)
	return func(yield func(witnesscast.Delivery, error) bool) {
		for d, err := range inner.Leaping(ctx, uint64(out.cursor), out.seen) {
			id := witnesscast.ID{Source: inner.NameOf(d.Source), Seq: d.Seq}
			if !yield(witnesscast.Delivery{Cursor: witnesscast.Cursor(d.Cursor), ID: id, Topic: d.Topic, Data: d.Data, Epoch: d.Epoch}, err) {
				return
			}
		}
	}
}
