package ledger

import (
	"crypto/rand"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Signatures are checked in batches of these sizes. Smaller ones cost more for
// each signature, and one bad signature has its whole batch checked singly.
const (
	minBatch = 256
	maxBatch = 1024
)

// message is a delivery, with all that can be told of it without the state.
type message struct {
	epoch    uint32
	home     wire.MemberID
	seq      uint64
	verdict  verdict
	transfer Transfer
	ticket   *ticket // if a call of Submit waits for it
}

type verdict uint8

const (
	unrelated verdict = iota // of another topic
	invalid
	unverified // sound, but for its signature perhaps
	genuine
)

// screen judges a home's message, all but its signature.
func (h *homes) screen(home wire.MemberID, seq uint64, topic string, data []byte) message {
	m := message{home: home, seq: seq}
	switch {
	case topic != Topic:
		m.verdict = unrelated
	case m.transfer.UnmarshalBinary(data) != nil || h.checkForm(home, &m.transfer) != nil:
		m.verdict = invalid
	default:
		m.verdict = unverified
	}
	return m
}

// checkForm refuses a transfer that cannot count in this home's stream.
func (h *homes) checkForm(home wire.MemberID, t *Transfer) error {
	from, err := h.locate(t.From)
	switch {
	case err != nil:
		return err
	case h.keeper(from.home) != home:
		return fmt.Errorf("%w: the account's home is %s; send the transfer to that member", ErrWrongHome, describeHome(t.From, h.names[h.keeper(from.home)]))
	case t.Amount == 0:
		return fmt.Errorf("%w: its amount is zero; pay at least 1", ErrInvalid)
	case t.Seq == 0:
		return fmt.Errorf("%w: its seq is zero; use the account's next seq", ErrInvalid)
	}
	_, err = h.locate(t.To)
	return err
}

// verify settles the verdict on each unverified message, on all cores.
func verify(clusterID [32]byte, messages []message) {
	var open []*message
	for i := range messages {
		if messages[i].verdict == unverified {
			open = append(open, &messages[i])
		}
	}
	var workers sync.WaitGroup
	for batch := range slices.Chunk(open, min(max(len(open)/runtime.GOMAXPROCS(0)+1, minBatch), maxBatch)) {
		workers.Go(func() { verifyBatch(clusterID, batch) })
	}
	workers.Wait()
}

var batches = sync.Pool{New: func() any { return new(identity.Batch) }}

func verifyBatch(clusterID [32]byte, messages []*message) {
	batch := batches.Get().(*identity.Batch)
	defer batches.Put(batch)
	var statement []byte
	for _, m := range messages {
		statement = m.transfer.appendStatement(statement[:0], clusterID)
		batch.Add(m.transfer.From.key, statement, m.transfer.Signature)
	}
	for i, good := range batch.Verify(rand.Reader) {
		messages[i].verdict = invalid
		if good {
			messages[i].verdict = genuine
		}
	}
}
