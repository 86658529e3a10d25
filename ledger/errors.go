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
	// know its outcome yet. It may still commit, whatever other error this
	// comes with, so test for it first.
	ErrPending = errors.New("the payment is pending")
	// ErrKeyReused refuses a payment whose Key has paid another recipient or amount.
	ErrKeyReused = errors.New("the key was used for another payment")
	// ErrInDoubt says that a wallet signed nothing, because its file and its home do
	// not fit together: one of them is out of date, or the home lies.
	ErrInDoubt = errors.New("the wallet cannot tell what has been paid")
	// ErrWrongCluster refuses a home that is not of the cluster which the payment is for.
	ErrWrongCluster = errors.New("wrong cluster")
	// ErrLocked says that a wallet's key needs its passphrase, and got none or a wrong one.
	ErrLocked = errors.New("the wallet is locked")
	// ErrNotFound says that a member knows of no such transfer, or not yet.
	ErrNotFound = errors.New("no such transfer")
	// ErrClosed says that the ledger was closed, or has failed.
	ErrClosed = errors.New("the ledger has stopped")
)
