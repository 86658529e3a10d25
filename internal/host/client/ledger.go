package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/ledger"
)

// LedgerReasonHeader names the kind of a ledger's refusal, as several share a code.
const LedgerReasonHeader = "Ledger-Reason"

// LedgerRefusals is how each of the ledger's errors crosses the API.
var LedgerRefusals = []struct {
	Cause  error
	Code   connect.Code
	Reason string
}{
	{ledger.ErrInvalid, connect.CodeInvalidArgument, "invalid"},
	{ledger.ErrUnknownHome, connect.CodeInvalidArgument, "unknown-home"},
	{ledger.ErrWrongHome, connect.CodeFailedPrecondition, "wrong-home"},
	{ledger.ErrOverdraft, connect.CodeFailedPrecondition, "overdraft"},
	{ledger.ErrOutOfTurn, connect.CodeFailedPrecondition, "out-of-turn"},
	{ledger.ErrConflict, connect.CodeAlreadyExists, "conflict"},
	{ledger.ErrNotFound, connect.CodeNotFound, "not-found"},
	{ledger.ErrClosed, connect.CodeUnavailable, "stopped"},
}

// Ledger is a node's ledger, with the methods of a local one. It is a ledger.Home,
// and its errors are explained already.
type Ledger struct {
	node  *Client
	calls api.LedgerServiceClient
}

// Ledger uses the client's connection.
func (c *Client) Ledger() Ledger {
	return Ledger{c, api.NewLedgerServiceClient(c.HTTP, c.URL, c.Options)}
}

// State is ledger.Ledger.State.
func (l Ledger) State(ctx context.Context) (ledger.State, error) {
	r, err := l.calls.State(ctx, &api.StateRequest{})
	if err != nil {
		return ledger.State{}, l.explain(err)
	}
	if len(r.ClusterId) != 32 || len(r.Digest) != 32 {
		return ledger.State{}, l.malformed(errors.New("a hash does not have 32 bytes"))
	}
	return ledger.State{Member: r.Member, ClusterID: [32]byte(r.ClusterId), Digest: [32]byte(r.Digest), Settled: r.Settled,
		Supply: r.Supply, Committed: r.Committed, Held: r.Held, Discarded: r.Discarded}, nil
}

// Account is ledger.Ledger.Account.
func (l Ledger) Account(ctx context.Context, address ledger.Address) (ledger.Account, error) {
	r, err := l.calls.Account(ctx, &api.AccountRequest{Address: address.String()})
	if err != nil {
		return ledger.Account{}, l.explain(err)
	}
	return ledger.Account{Balance: r.Balance, NextSeq: r.NextSeq, Held: r.Held}, nil
}

// Lookup is ledger.Ledger.Lookup.
func (l Ledger) Lookup(ctx context.Context, from ledger.Address, seq uint64) (ledger.Transfer, bool, error) {
	r, err := l.calls.Lookup(ctx, &api.LookupRequest{From: from.String(), Seq: seq})
	if err != nil {
		return ledger.Transfer{}, false, l.explain(err)
	}
	t, err := ParseTransfer(r.Transfer)
	return t, r.Committed, l.malformed(err)
}

// Submit is ledger.Ledger.Submit.
func (l Ledger) Submit(ctx context.Context, t ledger.Transfer) error {
	_, err := l.calls.Submit(ctx, &api.SubmitRequest{Transfer: TransferMessage(t)})
	return l.explain(err)
}

// History is ledger.Ledger.History.
func (l Ledger) History(ctx context.Context, address ledger.Address, before uint64, limit int) ([]ledger.Entry, error) {
	r, err := l.calls.History(ctx, &api.HistoryRequest{Address: address.String(), Before: before, Limit: uint32(min(limit, 1<<20))})
	if err != nil {
		return nil, l.explain(err)
	}
	entries := make([]ledger.Entry, len(r.Entries))
	for i, e := range r.Entries {
		t, err := ParseTransfer(e.Transfer)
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
		for _, refusal := range LedgerRefusals {
			if refusal.Reason == failure.Meta().Get(LedgerReasonHeader) {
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

// TransferMessage is a transfer as the API carries it.
func TransferMessage(t ledger.Transfer) *api.Transfer {
	return &api.Transfer{From: t.From.String(), To: t.To.String(), Amount: t.Amount, Seq: t.Seq, Nonce: t.Nonce, Signature: t.Signature[:]}
}

// ParseTransfer reads what TransferMessage made.
func ParseTransfer(m *api.Transfer) (ledger.Transfer, error) {
	if m == nil {
		return ledger.Transfer{}, fmt.Errorf("%w: it is missing; give a transfer with from, to, amount, seq, nonce and signature", ledger.ErrInvalid)
	}
	t := ledger.Transfer{Amount: m.Amount, Seq: m.Seq, Nonce: m.Nonce}
	var errFrom, errTo, errSignature error
	t.From, errFrom = ParseAddress("from", m.From)
	t.To, errTo = ParseAddress("to", m.To)
	if copy(t.Signature[:], m.Signature); len(m.Signature) != len(t.Signature) {
		errSignature = fmt.Errorf("%w: its signature has %d bytes; give the 64 of an Ed25519 signature", ledger.ErrInvalid, len(m.Signature))
	}
	return t, cmp.Or(errFrom, errTo, errSignature)
}

// ParseAddress reads the address in a field of a call.
func ParseAddress(field, text string) (ledger.Address, error) {
	address, err := ledger.ParseAddress(text)
	if err != nil {
		return address, explained{field + ": " + err.Error(), ledger.ErrInvalid}
	}
	return address, nil
}
