package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/receipt"
)

// Receipt proves to anyone with the cluster file that a transfer has committed, and
// [VerifyReceipt] checks it. The receipt for its message would not do, since a
// delivered transfer may be held or discarded. While it is held, the error is
// ErrNotFound. Otherwise it fails as Lookup and [witnesscast.Node.Receipt] do.
func (l *Ledger) Receipt(ctx context.Context, from Address, seq uint64) ([]byte, error) {
	payment, err := l.committed(ctx, from, seq)
	if err != nil {
		return nil, err
	}
	return node.Of(l.node).Receipt(ctx, receipt.Receipt{Payment: payment})
}

func (l *Ledger) committed(ctx context.Context, from Address, seq uint64) (*receipt.Payment, error) {
	t, committed, err := l.Lookup(ctx, from, seq)
	if err == nil && !committed {
		err = fmt.Errorf("%w has committed: the one with seq %d is held, and waits for funds or for an earlier one", ErrNotFound, seq)
	}
	if err != nil {
		return nil, err
	}
	return &receipt.Payment{From: t.From.String(), Seq: t.Seq, To: t.To.String(), Amount: t.Amount, Nonce: t.Nonce}, nil
}

func (l *Ledger) startVouching() { node.Of(l.node).Vouch(receipt.PaymentKind, l.vouch) }

// vouch needs no sync of the ledger's own store: a commit follows from the node's durable log.
func (l *Ledger) vouch(ctx context.Context, owner string, seq uint64) receipt.Claim {
	from, err := parseAddress(owner)
	if err != nil {
		return ""
	}
	payment, err := l.committed(ctx, from, seq)
	if err != nil {
		return ""
	}
	return payment.Claim()
}

// VerifyReceipt returns the transfer that a receipt proves committed, without its
// Signature. It is as [witnesscast.Cluster.VerifyReceipt].
func VerifyReceipt(cluster *witnesscast.Cluster, file []byte) (Transfer, error) {
	r, err := receipt.Verify(node.ClusterOf(cluster), file)
	if err != nil {
		return Transfer{}, err
	}
	p := r.Payment
	if p == nil {
		return Transfer{}, errors.New("it is the receipt of a message, and not of a payment")
	}
	from, errFrom := parseAddress(p.From)
	to, errTo := parseAddress(p.To)
	return Transfer{From: from, To: to, Amount: p.Amount, Seq: p.Seq, Nonce: p.Nonce}, cmp.Or(errFrom, errTo)
}
