// Package ledgerclient calls the ledger of running members. It stands apart from
// package client because package ledger brings a node and its store into a program.
package ledgerclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/host/contract/ledgerapi"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/ledger"
)

// Ledger has the methods of a local ledger, and its errors. It is a [ledger.Home] for
// the accounts of the client's first endpoint, and asks that one unless a method says otherwise.
//
// With a ClusterFile it reports a transfer only on a receipt, so never a held one, an
// account only if f+1 members sign for it, and no other cluster than the file's. All
// else is the first endpoint's word.
type Ledger struct {
	// AllowStale takes the answers of a member that is behind or cut off.
	AllowStale bool

	group *remote.Group
	home  *remote.Client
	calls api.LedgerServiceClient
}

// New uses the client's connections.
func New(c *client.Client) *Ledger {
	group := remote.GroupOf(c)
	return &Ledger{group: group, home: group.Members[0], calls: callsOf(group.Members[0])}
}

func callsOf(member *remote.Client) api.LedgerServiceClient {
	return api.NewLedgerServiceClient(member.HTTP, member.URL, member.Options)
}

// State is [ledger.Ledger.State].
func (l *Ledger) State(ctx context.Context) (ledger.State, error) {
	r, err := l.calls.State(ctx, &api.StateRequest{AllowStale: l.AllowStale})
	if err != nil {
		return ledger.State{}, l.explain(err)
	}
	if len(r.ClusterId) != 32 || len(r.Digest) != 32 {
		return ledger.State{}, l.malformed(errors.New("a hash does not have 32 bytes"))
	}
	if c := l.group.Cluster; c != nil && c.ID() != [32]byte(r.ClusterId) {
		return ledger.State{}, fmt.Errorf("%w: node %s says that it is in cluster %x, which is not the cluster file's", ledger.ErrWrongCluster, l.home.Address(), r.ClusterId[:8])
	}
	return ledger.State{Member: r.Member, ClusterID: [32]byte(r.ClusterId), Digest: [32]byte(r.Digest), Settled: r.Settled,
		Supply: r.Supply, Committed: r.Committed, Held: r.Held, Discarded: r.Discarded, NotReady: r.NotReady}, nil
}

// Account is [ledger.Ledger.Account].
func (l *Ledger) Account(ctx context.Context, address ledger.Address) (ledger.Account, error) {
	if l.group.Cluster != nil {
		agreement, err := l.Balance(ctx, address)
		if err != nil {
			return ledger.Account{}, err
		}
		return agreement.Account, nil
	}
	r, err := l.calls.Account(ctx, &api.AccountRequest{Address: address.String(), AllowStale: l.AllowStale})
	if err != nil {
		return ledger.Account{}, l.explain(err)
	}
	return accountOf(r), nil
}

func accountOf(r *api.AccountResponse) ledger.Account {
	return ledger.Account{Balance: r.Balance, NextSeq: r.NextSeq, Held: r.Held, NotReady: r.NotReady, Home: r.Home}
}

// Lookup is [ledger.Ledger.Lookup].
func (l *Ledger) Lookup(ctx context.Context, from ledger.Address, seq uint64) (ledger.Transfer, bool, error) {
	r, err := l.calls.Lookup(ctx, &api.LookupRequest{From: from.String(), Seq: seq, AllowStale: l.AllowStale})
	if err != nil {
		return ledger.Transfer{}, false, l.explain(err)
	}
	t, err := ledgerapi.ParseTransfer(r.Transfer)
	if err == nil && (t.From != from || t.Seq != seq) {
		err = errors.New("it is another transfer than was asked for")
	}
	if err = l.malformed(err); err == nil && r.Committed {
		err = l.confirm(ctx, t)
	} else if err == nil && l.group.Cluster != nil {
		err = fmt.Errorf("the home reports transfer %d as held, but %w: only a commit has a receipt", seq, client.ErrUnconfirmed)
	}
	return t, r.Committed && err == nil, err
}

// Submit is [ledger.Ledger.Submit].
func (l *Ledger) Submit(ctx context.Context, t ledger.Transfer) error {
	if _, err := l.calls.Submit(ctx, &api.SubmitRequest{Transfer: ledgerapi.TransferMessage(t)}); err != nil {
		if err = l.explain(err); errors.Is(err, witnesscast.ErrPruned) {
			return cmp.Or(l.confirmPruned(ctx, t), err)
		}
		return err
	}
	return l.confirm(ctx, t)
}

// History is [ledger.Ledger.History].
func (l *Ledger) History(ctx context.Context, address ledger.Address, before uint64, limit int) ([]ledger.Entry, error) {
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

// explain leaves the ledger's refusals in their own words.
func (l *Ledger) explain(err error) error {
	if message, cause := refusalIn(err); cause != nil {
		return remote.Reworded(message, errors.Join(cause, err))
	}
	return l.home.Explain(err)
}

// identified gives one of the ledger's refusals its identity.
func identified(err error) error {
	if _, cause := refusalIn(err); cause != nil {
		return remote.Marked(err, cause)
	}
	return err
}

func refusalIn(err error) (message string, cause error) {
	if failure, ok := errors.AsType[*connect.Error](err); ok {
		for _, refusal := range ledgerapi.Refusals {
			if refusal.Reason == failure.Meta().Get(ledgerapi.ReasonHeader) {
				return failure.Message(), refusal.Cause
			}
		}
	}
	return "", nil
}

// malformed hides the cause's identity: it is the node's fault, not the caller's.
func (l *Ledger) malformed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("node %s gave a malformed answer (%s); ask another member", l.home.Address(), err.Error())
}
