package contract

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The tags under which a member signs its own answers.
const (
	SpansDomain   = "spans"
	AccountDomain = "account"
)

// ChallengeBytes is the length of a challenge, which makes an answer a fresh one.
const ChallengeBytes = 32

// AccountStatement is what a member signs of an account.
func AccountStatement(challenge []byte, address string, a *api.AccountResponse) []byte {
	return fmt.Appendf(nil, "%x %s %d %d %t", challenge, address, a.Balance, a.NextSeq, a.NotReady == "")
}

// SpansHash makes what a member signs to confirm spans. It takes the request, and
// then the spans' messages that have its topic, span by span and in order.
type SpansHash struct {
	hash    hash.Hash
	scratch []byte
}

// NewSpansHash starts with the request.
func NewSpansHash(request *api.ConfirmRequest) *SpansHash {
	head := wire.AppendBytes(wire.AppendBool(nil, request.Topic != nil), []byte(request.GetTopic()))
	head = binary.AppendUvarint(head, uint64(len(request.Spans)))
	for _, span := range request.Spans {
		head = binary.AppendUvarint(binary.AppendUvarint(wire.AppendBytes(head, []byte(span.Source)), span.After), span.Last)
	}
	h := &SpansHash{hash: sha256.New()}
	h.hash.Write(head)
	return h
}

// Add takes the next message.
func (h *SpansHash) Add(source string, seq uint64, topic string, data []byte) {
	head := binary.AppendUvarint(wire.AppendBytes(h.scratch[:0], []byte(source)), seq)
	h.scratch = binary.AppendUvarint(wire.AppendBytes(head, []byte(topic)), uint64(len(data)))
	h.hash.Write(h.scratch)
	h.hash.Write(data)
}

// Statement is the hash.
func (h *SpansHash) Statement() []byte { return h.hash.Sum(nil) }
