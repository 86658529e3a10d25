package witnesscast

import (
	"context"

	"github.com/witnesscast/witnesscast/internal/host/receipt"
)

// ErrReceiptOutdated refuses a receipt whose signers have since left or changed their
// keys, or are too few for the faults that are now planned for. Get it anew.
var ErrReceiptOutdated = receipt.ErrOutdated

// Receipt proves to anyone with the cluster file that a message was delivered. It is
// JSON text, and holds the message and the signatures of f+1 members. It fails as
// [Node.Get] does, and with ErrNotReady if too few members sign within seconds.
func (n *Node) Receipt(ctx context.Context, id ID) ([]byte, error) {
	d, err := n.Get(id)
	if err != nil {
		return nil, err
	}
	return n.inner.Receipt(ctx, receipt.Receipt{Message: &receipt.Message{Source: d.Source, Seq: d.Seq, Topic: d.Topic, Data: d.Data}})
}

// VerifyReceipt returns the message that a receipt proves, and needs no network. The
// receipt may be from a later epoch. Of an earlier one, only keys that c has count.
func (c *Cluster) VerifyReceipt(file []byte) (ID, Message, error) {
	m, err := receipt.VerifyMessage(c.inner, file)
	if err != nil {
		return ID{}, Message{}, err
	}
	return ID{Source: m.Source, Seq: m.Seq}, Message{Topic: m.Topic, Data: m.Data}, nil
}
