package ledger

import "errors"

// Errors that callers can test for with errors.Is.
var (
	// ErrInvalid refuses a transfer for its form or its signature.
	ErrInvalid = errors.New("the transfer is invalid")
	// ErrUnknownHome refuses an address whose home is not in the cluster.
	ErrUnknownHome = errors.New("unknown home")
	// ErrWrongHome refuses a transfer at any member but its account's home.
	ErrWrongHome = errors.New("wrong home")
	// ErrOverdraft refuses a transfer of more than its account has.
	ErrOverdraft = errors.New("insufficient funds")
	// ErrOutOfTurn refuses a transfer while an earlier one of its account has not committed.
	ErrOutOfTurn = errors.New("the transfer is out of turn")
	// ErrConflict says that another transfer has taken this one's seq, so it can never commit.
	ErrConflict = errors.New("conflict")
	// ErrPending says that a wallet has signed and saved a transfer, and does not
	// know its outcome yet. It may still commit.
	ErrPending = errors.New("the payment is pending")
	// ErrNotFound says that a member knows of no such transfer, or not yet.
	ErrNotFound = errors.New("no such transfer")
	// ErrClosed says that the ledger was closed, or has failed.
	ErrClosed = errors.New("the ledger has stopped")
)
