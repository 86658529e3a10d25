package ledgerclient

import (
	"context"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/host/receipt"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/ledger"
)

// Receipt is [ledger.Ledger.Receipt], from any endpoint that can give it. Without a
// ClusterFile, only its form is checked. [ledger.VerifyReceipt] checks all of it.
func (l *Ledger) Receipt(ctx context.Context, from ledger.Address, seq uint64) ([]byte, error) {
	p, err := l.prove(ctx, from, seq)
	return p.file, err
}

type proof struct {
	*receipt.Payment
	file []byte
}

func (l *Ledger) prove(ctx context.Context, from ledger.Address, seq uint64) (proof, error) {
	return remote.First(ctx, l.group, remote.MemberPatience, func(ctx context.Context, member *remote.Client) (proof, error) {
		response, err := member.Receipts().Payment(ctx, &api.PaymentReceiptRequest{From: from.String(), Seq: seq})
		if err != nil {
			return proof{}, identified(err)
		}
		r, err := l.group.CheckReceipt(response)
		if err != nil {
			return proof{}, err
		}
		if r.Payment == nil || r.Payment.From != from.String() || r.Payment.Seq != seq {
			return proof{}, errors.New("it answers with another receipt than was asked for")
		}
		return proof{r.Payment, []byte(response.Receipt)}, nil
	})
}

// confirm checks the home's word that a transfer has committed, if there is a
// ClusterFile. Its errors have none of the ledger's identities: a wallet must not
// take one for the home's refusal.
func (l *Ledger) confirm(ctx context.Context, t ledger.Transfer) error {
	if l.group.Cluster == nil {
		return nil
	}
	p, err := l.prove(ctx, t.From, t.Seq)
	switch {
	case err != nil:
		return fmt.Errorf("the home reports transfer %d as committed, but %w: %s", t.Seq, client.ErrUnconfirmed, remote.OneLine(err))
	case p.To != t.To.String() || p.Amount != t.Amount || p.Nonce != t.Nonce:
		return fmt.Errorf("%w: the home reports another transfer %d than has committed, so it is faulty", ledger.ErrInDoubt, t.Seq)
	}
	return nil
}

// confirmPruned checks that the seq of a transfer which has no receipt any more has committed.
func (l *Ledger) confirmPruned(ctx context.Context, t ledger.Transfer) error {
	if l.group.Cluster == nil {
		return nil
	}
	if account, err := l.Account(ctx, t.From); err != nil || account.NextSeq <= t.Seq {
		return fmt.Errorf("the home reports transfer %d as pruned, but %w: too few members say that its seq has committed", t.Seq, client.ErrUnconfirmed)
	}
	return nil
}
