// Package ledgerapi is the contract of the ledger's calls. It stands apart, as the
// ledger brings a whole node into a program.
package ledgerapi

import (
	"cmp"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/ledger"
)

// ReasonHeader names the kind of a ledger's refusal, as several share a code.
const ReasonHeader = "Ledger-Reason"

// Refusals is how each of the ledger's errors crosses the API.
var Refusals = []struct {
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
	{witnesscast.ErrPruned, connect.CodeOutOfRange, "pruned"},
	{ledger.ErrClosed, connect.CodeUnavailable, "stopped"},
	{witnesscast.ErrNotReady, connect.CodeUnavailable, "not-ready"},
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

// ParseAddress reads the address in a field of a call. It takes one of small order,
// which a ledger of cluster version 1 may hold, and which Submit refuses by itself.
func ParseAddress(field, text string) (ledger.Address, error) {
	address, err := ledger.ParseAddress(text)
	if err != nil && !errors.Is(err, identity.ErrSmallOrder) {
		return address, invalidField(field + ": " + err.Error())
	}
	return address, nil
}

// invalidField is a ledger.ErrInvalid in words of its own.
type invalidField string

func (e invalidField) Error() string { return string(e) }
func (invalidField) Unwrap() error   { return ledger.ErrInvalid }
