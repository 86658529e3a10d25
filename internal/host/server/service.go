package server

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	healthPath  = "/healthz"
	readyPath   = "/readyz"
	watchPath   = "/watch"
	metricsPath = "/metrics"
)

type nodeService struct {
	node *witnesscast.Node
	// open ends when the server begins to stop.
	open      context.Context
	metrics   *metrics
	readiness *readiness
	// patience is how long an answer that is to be complete waits for a node that is not ready.
	patience time.Duration
}

// verdict is why the node is not ready, or "".
func (s *nodeService) verdict(ctx context.Context, patient bool) string {
	if patient {
		return s.readiness.await(ctx, s.patience)
	}
	return s.readiness.ask()
}

// whileOpen is for work that would never end by itself.
func (s *nodeService) whileOpen(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	detach := context.AfterFunc(s.open, cancel)
	return ctx, func() { detach(); cancel() }
}

func (s *nodeService) Get(_ context.Context, request *api.GetRequest) (*api.GetResponse, error) {
	if request.Source == "" || request.Seq == 0 {
		return nil, errorf(connect.CodeInvalidArgument, "give a source, which is a member's name, and a seq of 1 or more")
	}
	delivery, err := s.node.Get(witnesscast.ID{Source: request.Source, Seq: request.Seq})
	if err != nil {
		return nil, fmt.Errorf("%.64s/%d: %.200w", textfile.Printable(request.Source), request.Seq, err)
	}
	return &api.GetResponse{Delivery: deliveryMessage(delivery)}, nil
}

func deliveryMessage(d witnesscast.Delivery) *api.Delivery {
	return &api.Delivery{Cursor: uint64(d.Cursor), Source: d.Source, Seq: d.Seq, Topic: d.Topic, Data: d.Data, Epoch: d.Epoch}
}

func (s *nodeService) Status(context.Context, *api.StatusRequest) (*api.StatusResponse, error) {
	return s.status(), nil
}

func (s *nodeService) status() *api.StatusResponse {
	status := s.node.Status()
	cluster := cmp.Or(s.node.ClusterAt(status.Epoch), s.node.Cluster())
	id := cluster.ID()
	response := &api.StatusResponse{
		Member: status.Member, Protocol: status.Protocol, Rounds: uint32(status.Rounds), ClusterId: id[:],
		Members: uint32(len(cluster.Members())), Faults: uint32(cluster.Faults()), MaxMessageBytes: uint32(cluster.MaxMessageBytes()),
		Ready: status.Ready, Condition: status.Condition, NotReady: status.Reason, CatchingUp: status.CatchingUp,
		PeersConnected: uint32(status.PeersConnected), SpareFaults: int32(status.SpareFaults),
		Cursor: uint64(s.node.Cursor()), Delivered: status.Delivered, Instances: status.Instances, Recovered: status.Recovered,
		OpenInstances: uint32(status.OpenInstances), Queued: uint32(status.Queued),
		HistorySteps: status.HistorySteps, Witnesses: status.Witnesses, Stale: status.Stale, Convicted: status.Convicted,
		Epoch: status.Epoch, EpochId: status.EpochID[:], Closing: status.Closing,
		FirstCursor: uint64(status.FirstCursor), Retention: retentionMessage(cluster, status.Retention),
		Risk: &status.Risk, Warnings: status.Warnings,
	}
	for _, peer := range status.Peers {
		response.Peers = append(response.Peers, &api.Peer{
			Name: peer.Name, Connected: peer.Connected, Lag: peer.Lag, Faults: peer.Faults, WireVersion: uint32(peer.WireVersion),
			// It may quote the peer, and a string that is not UTF-8 would fail the whole call.
			LastError: textfile.Printable(peer.LastError),
		})
	}
	return response
}

func (s *nodeService) Evidence(ctx context.Context, request *api.EvidenceRequest) (*api.EvidenceResponse, error) {
	notReady := s.verdict(ctx, !request.Partial)
	all, err := s.node.Evidence()
	if err != nil {
		return nil, err
	}
	if len(all) == 0 && notReady != "" && !request.Partial {
		return nil, inDoubt(notReady, "others may have evidence though it has none")
	}
	response := &api.EvidenceResponse{NotReady: notReady}
	for _, e := range all {
		response.Evidence = append(response.Evidence, &api.Evidence{Member: e.Member, Kind: e.Kind, Data: e.Data})
	}
	return response, nil
}
