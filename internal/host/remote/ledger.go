package remote

import (
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract/ledgerapi"
	"github.com/witnesscast/witnesscast/ledger"
)

// Ledger is a node's ledger, with the methods of a local one. It is a ledger.Home,
// and its errors are explained already.
type Ledger struct {
	node  *Client
	calls api.LedgerServiceClient
	// AllowStale takes the answers of a member that is behind or cut off.
	AllowStale bool
}

// Ledger uses the client's connection.
func (c *Client) Ledger() Ledger {
	return Ledger{node: c, calls: api.NewLedgerServiceClient(c.HTTP, c.URL, c.Options)}
}

// State is ledger.Ledger.State.
func (l Ledger) State(ctx context.Context) (ledger.State, error) {
	r, err := l.calls.State(ctx, &api.StateRequest{AllowStale: l.AllowStale})
	if err != nil {
		return ledger.State{}, l.explain(err)
	}
	if len(r.ClusterId) != 32 || len(r.Digest) != 32 {
		return ledger.State{}, l.malformed(errors.New("a hash does not have 32 bytes"))
	}
	return ledger.State{Member: r.Member, ClusterID: [32]byte(r.ClusterId), Digest: [32]byte(r.Digest), Settled: r.Settled,
		Supply: r.Supply, Committed: r.Committed, Held: r.Held, Discarded: r.Discarded, NotReady: r.NotReady}, nil
}

// Account is ledger.Ledger.Account.
func (l Ledger) Account(ctx context.Context, address ledger.Address) (ledger.Account, error) {
	r, err := l.calls.Account(ctx, &api.AccountRequest{Address: address.String(), AllowStale: l.AllowStale})
	if err != nil {
		return ledger.Account{}, l.explain(err)
	}
	return ledger.Account{Balance: r.Balance, NextSeq: r.NextSeq, Held: r.Held, NotReady: r.NotReady, Home: r.Home}, nil
}

// Lookup is ledger.Ledger.Lookup.
func (l Ledger) Lookup(ctx context.Context, from ledger.Address, seq uint64) (ledger.Transfer, bool, error) {
	r, err := l.calls.Lookup(ctx, &api.LookupRequest{From: from.String(), Seq: seq, AllowStale: l.AllowStale})
	if err != nil {
		return ledger.Transfer{}, false, l.explain(err)
	}
	t, err := ledgerapi.ParseTransfer(r.Transfer)
	return t, r.Committed, l.malformed(err)
}

// Submit is ledger.Ledger.Submit.
func (l Ledger) Submit(ctx context.Context, t ledger.Transfer) error {
	_, err := l.calls.Submit(ctx, &api.SubmitRequest{Transfer: ledgerapi.TransferMessage(t)})
	return l.explain(err)
}

// History is ledger.Ledger.History.
func (l Ledger) History(ctx context.Context, address ledger.Address, before uint64, limit int) ([]ledger.Entry, error) {
	r, err := l.calls.History(ctx, &api.HistoryRequest{Address: address.String(), Before: before, Limit: uint32(min(limit, 1<<20)), AllowStale: l.AllowStale})
	if err != nil {
		return nil, l.explain(err)
	}
	entries := make([]ledger.Entry, len(r.Entries))
	for i, e := range r.Entries {
		t, err := ledgerapi.ParseTransfer(e.Transfer)
		if err == nil && (e.Number == 0 || (before != 0 && e.Number >= before)) {
			err = errors.New("the entries are out of order")
		}
		if err != nil {
			return nil, l.malformed(err)
		}
		entries[i], before = ledger.Entry{Number: e.Number, Transfer: t, Balance: e.Balance}, e.Number
	}
	return entries, nil
}

func (l Ledger) explain(err error) error {
	if failure, ok := errors.AsType[*connect.Error](err); ok {
		for _, refusal := range ledgerapi.Refusals {
			if refusal.Reason == failure.Meta().Get(ledgerapi.ReasonHeader) {
				return explained{failure.Message(), errors.Join(refusal.Cause, err)}
			}
		}
	}
	return l.node.Explain(err)
}

// malformed hides the cause's identity: it is the node's fault, not the caller's.
func (l Ledger) malformed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("node %s gave a malformed answer (%s); ask another member", l.node.target.Address, err.Error())
}
