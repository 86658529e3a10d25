package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/contract/ledgerapi"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/ledger"
)

// LedgerService serves a member's ledger. If that is nil, every call says that the
// cluster has none.
func LedgerService(l *ledger.Ledger) Service {
	return func(options ...connect.HandlerOption) (string, http.Handler) {
		service := ledgerService{l}
		return api.NewLedgerServiceHandler(service, connect.WithHandlerOptions(options...),
			connect.WithInterceptors(connect.UnaryInterceptorFunc(service.intercept)))
	}
}

type ledgerService struct{ ledger *ledger.Ledger }

func (s ledgerService) intercept(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		if s.ledger == nil {
			return nil, errNoLedger()
		}
		response, err := s.ifCurrent(ctx, request, next)
		return response, withReason(err)
	}
}

func errNoLedger() error {
	return errorf(connect.CodeFailedPrecondition, "this cluster has no ledger; make one with opening balances, as wcast init --balances does")
}

// withReason gives one of the ledger's refusals its code and its kind.
func withReason(err error) error {
	for _, refusal := range ledgerapi.Refusals {
		if errors.Is(err, refusal.Cause) {
			failure := connect.NewError(refusal.Code, err)
			failure.Meta().Set(ledgerapi.ReasonHeader, refusal.Reason)
			return failure
		}
	}
	return err
}

// ifCurrent refuses a reader that has not asked for a stale answer, and would take
// it for the present state.
func (s ledgerService) ifCurrent(ctx context.Context, request connect.AnyRequest, next connect.UnaryFunc) (connect.AnyResponse, error) {
	if read, is := request.Any().(interface{ GetAllowStale() bool }); !is || read.GetAllowStale() {
		return next(ctx, request)
	}
	state, err := derived.Patiently(ctx, s.ledger.State, func(s ledger.State) bool { return s.NotReady == "" })
	if err == nil && state.NotReady != "" {
		err = fmt.Errorf("%w (%s), so its ledger may be behind; ask another member, or wait", witnesscast.ErrNotReady, state.NotReady)
	}
	if err != nil {
		return nil, err
	}
	return next(ctx, request)
}

func (s ledgerService) Submit(ctx context.Context, request *api.SubmitRequest) (*api.SubmitResponse, error) {
	transfer, err := ledgerapi.ParseTransfer(request.Transfer)
	if err != nil {
		return nil, err
	}
	return &api.SubmitResponse{}, s.ledger.Submit(ctx, transfer)
}

func (s ledgerService) Account(ctx context.Context, request *api.AccountRequest) (*api.AccountResponse, error) {
	address, err := ledgerapi.ParseAddress("address", request.Address)
	if err != nil {
		return nil, err
	}
	if size := len(request.Challenge); size != 0 && size != contract.ChallengeBytes {
		return nil, errorf(connect.CodeInvalidArgument, "the challenge has %d bytes; give %d random ones, or none", size, contract.ChallengeBytes)
	}
	account, err := s.ledger.Account(ctx, address)
	response := &api.AccountResponse{Balance: account.Balance, NextSeq: account.NextSeq, Held: account.Held, NotReady: account.NotReady, Home: account.Home}
	if err == nil && len(request.Challenge) > 0 {
		n := ctx.Value(nodeKey{}).(*witnesscast.Node)
		signature := node.Of(n).Sign(contract.AccountDomain, contract.AccountStatement(request.Challenge, address.String(), response))
		response.Member, response.Signature = n.Name(), signature[:]
	}
	return response, err
}

func (s ledgerService) Lookup(ctx context.Context, request *api.LookupRequest) (*api.LookupResponse, error) {
	from, err := ledgerapi.ParseAddress("from", request.From)
	if err != nil {
		return nil, err
	}
	transfer, committed, err := s.ledger.Lookup(ctx, from, request.Seq)
	return &api.LookupResponse{Transfer: ledgerapi.TransferMessage(transfer), Committed: committed}, err
}

func (s ledgerService) History(ctx context.Context, request *api.HistoryRequest) (*api.HistoryResponse, error) {
	address, err := ledgerapi.ParseAddress("address", request.Address)
	if err != nil {
		return nil, err
	}
	state, err := s.ledger.State(ctx)
	if err != nil {
		return nil, err
	}
	entries, err := s.ledger.History(ctx, address, request.Before, int(request.Limit))
	response := &api.HistoryResponse{NotReady: state.NotReady}
	for _, e := range entries {
		response.Entries = append(response.Entries, &api.HistoryEntry{Number: e.Number, Transfer: ledgerapi.TransferMessage(e.Transfer), Balance: e.Balance})
	}
	return response, err
}

func (s ledgerService) State(ctx context.Context, _ *api.StateRequest) (*api.StateResponse, error) {
	state, err := s.ledger.State(ctx)
	return &api.StateResponse{
		Member: state.Member, ClusterId: state.ClusterID[:], Digest: state.Digest[:], Settled: state.Settled,
		Supply: state.Supply, Committed: state.Committed, Held: state.Held, Discarded: state.Discarded, NotReady: state.NotReady,
	}, err
}
