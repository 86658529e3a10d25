package server

import (
	"context"
	"errors"
	"net/http"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/change"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// maxChangeCalls is low, as each answer holds the genesis.
const maxChangeCalls = 16

type changeService struct{ *nodeService }

func (s *nodeService) changes(options ...connect.HandlerOption) (string, http.Handler) {
	return api.NewChangeServiceHandler(changeService{s}, options...)
}

func (s changeService) Base(ctx context.Context, _ *api.BaseRequest) (*api.BaseResponse, error) {
	var response api.BaseResponse
	patient, cancel := context.WithTimeout(ctx, s.patience)
	defer cancel()
	if s.node.AwaitReady(patient) != nil {
		response.NotReady = s.node.Status().Reason
	}
	base, troubled, err := change.Base(ctx, node.Of(s.node))
	if err != nil {
		return nil, err
	}
	response.ClusterFile, response.Troubled = string(clusterfile.Encode(base)), troubled
	return &response, nil
}

func (s changeService) Apply(ctx context.Context, request *api.ApplyRequest) (*api.ApplyResponse, error) {
	signed, err := textfile.Parse([]byte(request.ChangeFile), clusterfile.ParseChange)
	if err != nil {
		return nil, errorf(connect.CodeInvalidArgument, "change_file: %w", err)
	}
	ctx, cancel := s.whileOpen(ctx)
	defer cancel()
	switch begun, err := change.Apply(ctx, node.Of(s.node), signed, request.Force); {
	case err == nil:
		id := begun.EpochID()
		return &api.ApplyResponse{Epoch: begun.Epoch, EpochId: id[:], ClusterFile: string(clusterfile.Encode(begun))}, nil
	case errors.Is(err, cluster.ErrOutdated):
		return nil, connect.NewError(connect.CodeAborted, err)
	case errors.Is(err, cluster.ErrSenseless), errors.Is(err, cluster.ErrUnsigned):
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	case errors.Is(err, change.ErrUnreachable):
		return nil, errorf(connect.CodeFailedPrecondition, "%w\nStart those that are down, or take smaller steps, such as one member at a time. To go on all the same, add --force", err)
	case errors.Is(err, change.ErrOldRelease):
		return nil, connect.NewError(connect.CodeFailedPrecondition, err)
	default:
		return nil, err
	}
}
