package ledger

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// Two rules decide what commits only in clusters of this version or later, since
// a member of an earlier cluster may run a release that lacks them:
//
//   - No transfer counts that is from or to a key of small order.
//   - Of an account's transfers with one payment nonce, only the first counts.
//
// Each looks at the home's stream alone. Submit enforces the first in any cluster.
const strictVersion = 2

// A payment nonce has this top byte. A wallet gives one to each payment, and keeps
// it if it must sign that payment again. Other nonces cost no index.
const (
	paymentNonceTag   = 0xc5
	paymentNonceShift = 56
)

// nonceEpochs is how many cuts a payment nonce outlasts in a cluster with retention. It
// counts cuts, as all members must forget it at one place. They take longer to pass
// than its transfer is kept.
const nonceEpochs = 12

func nonceEpoch(r derived.Records, value []byte) (epoch uint32) {
	if len(value) > 0 {
		r.Decode(value, func(d *wire.Decoder) { epoch = d.Uint32() })
	}
	return epoch
}

func paymentNonce(random uint64) uint64 {
	return paymentNonceTag<<paymentNonceShift | random&(1<<paymentNonceShift-1)
}

func (t *Transfer) checkKeys() error {
	if t.From.key.SmallOrder() || t.To.key.SmallOrder() {
		return fmt.Errorf("%w: it names an address whose key has small order, from which anyone could spend; use addresses that a wallet made", ErrInvalid)
	}
	return nil
}

// once says that the rules let only one transfer of its account have this nonce.
func (b *book) once(t *Transfer) bool {
	return b.strict && t.Nonce>>paymentNonceShift == paymentNonceTag
}

func (b *book) repeats(id accountID, t *Transfer) bool {
	if !b.once(t) {
		return false
	}
	value, found := b.journal.Get(seqKey(noncePrefix, id, t.Nonce))
	return found && nonceEpoch(b.journal, value) >= b.horizon
}

// claim applies both rules to a transfer whose seq is free.
func (b *book) claim(id accountID, t *Transfer) (counts bool) {
	if (b.strict && t.checkKeys() != nil) || b.repeats(id, t) {
		return false
	}
	if b.once(t) {
		value := []byte{}
		if b.epoch > 0 {
			value = derived.AppendNumbers(nil, uint64(b.epoch))
		}
		b.journal.Set(seqKey(noncePrefix, id, t.Nonce), value)
	}
	return true
}
