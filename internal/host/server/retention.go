package server

import (
	"context"
	"errors"
	"strconv"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// prunedHeader tells a pruned place from one past the end, which has the same code. It
// holds the cursor to read after, to get the oldest message kept.
const prunedHeader = "Witnesscast-Pruned"

func markPruned(failure *connect.Error) *connect.Error {
	if pruned, is := errors.AsType[*node.PrunedError](failure); is {
		failure.Meta().Set(prunedHeader, strconv.FormatUint(pruned.Oldest, 10))
	}
	return failure
}

// watchFromOldest begins again if the pruning moves on before anything is passed.
func (s *nodeService) watchFromOldest(ctx context.Context, request *api.WatchRequest, send func(*api.WatchResponse) error) error {
	if request.After != 0 || request.GetPosition() != "" {
		return errorf(connect.CodeInvalidArgument, "from_oldest says where to start; give no cursor or position with it")
	}
	from := proto.CloneOf(request)
	for from.FromOldest = false; ; {
		oldest, moved := s.node.Oldest(), false
		from.After = uint64(oldest)
		err := s.watch(ctx, from, func(response *api.WatchResponse) error {
			moved = moved || response.Cursor != from.After
			return send(response)
		})
		if moved || !errors.Is(err, witnesscast.ErrPruned) || s.node.Oldest() == oldest {
			return err
		}
	}
}

func retentionMessage(cluster *witnesscast.Cluster, r witnesscast.RetentionStatus) *api.Retention {
	age, bytes := cluster.Retention()
	if age == 0 && bytes == 0 && r.Pruned == 0 && len(r.Fetching) == 0 {
		return nil
	}
	message := &api.Retention{AgeSeconds: uint64(age.Seconds()), Bytes: uint64(bytes), KeepAll: r.KeepAll,
		Pruned: r.Pruned, KeptBytes: r.KeptBytes, SnapshotEpoch: r.SnapshotEpoch, HeldBy: r.HeldBy}
	for _, f := range r.Fetching {
		message.Fetching = append(message.Fetching, &api.SnapshotFetch{Application: f.Application, Epoch: f.Epoch, Bytes: f.Bytes, TotalBytes: f.TotalBytes})
	}
	return message
}

func collectRetention(out samples, r witnesscast.RetentionStatus) {
	var missing uint64
	for _, f := range r.Fetching {
		missing += f.TotalBytes - f.Bytes
	}
	out.one(counter, "pruned_messages_total", float64(r.Pruned), "Messages that have passed out of the retention.")
	out.one(gauge, "kept_bytes", float64(r.KeptBytes), "The size of the log that is kept, as the retention counts it.")
	out.one(gauge, "snapshot_epoch", float64(r.SnapshotEpoch), "The epoch of the newest vouched snapshot.")
	out.one(gauge, "pruning_held", float64(len(r.HeldBy)), "Applications that keep a due pruning waiting.")
	out.one(gauge, "snapshot_fetches", float64(len(r.Fetching)), "Parts of a snapshot that the node is fetching, or looking for.")
	out.one(gauge, "snapshot_missing_bytes", float64(missing), "What it has yet to fetch of them.")
}
