package ledger

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const lockRetry = 10 * time.Millisecond

// Wallet is a file that holds an account's key, and any transfer that it has
// signed but not seen settled. It is safe for concurrent use, also by several
// processes: their payments take turns.
type Wallet struct {
	path    string
	address Address
	// unlocked is the key, once a passphrase has opened it.
	unlocked atomic.Pointer[[32]byte]
	// register is kept between payments, so that each reads only what is new in it.
	// A payment takes it out while it holds the lock.
	register atomic.Pointer[register]
}

// CreateWallet makes a key, for an account at the named member, in a new file.
// The cluster need not exist yet.
func CreateWallet(path, home string) (*Wallet, error) { return createWallet(path, home, "") }

func createWallet(path, home, passphrase string) (*Wallet, error) {
	var contents walletContents
	var seed [32]byte
	rand.Read(seed[:])
	key := identity.NewPlainSigner(seed).Public()
	var err error
	if contents.address, err = NewAddress(home, key[:]); err != nil {
		return nil, err
	}
	if err := contents.keep(seed, passphrase); err != nil {
		return nil, err
	}
	if err := textfile.WriteNew(path, contents.encode(), 0o600); errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%w; a wallet never replaces a file, so choose another name", err)
	} else if err != nil {
		return nil, err
	}
	w := &Wallet{path: path, address: contents.address}
	w.unlocked.Store(&seed)
	return w, nil
}

// OpenWallet reads and checks a wallet file.
func OpenWallet(path string) (*Wallet, error) {
	contents, err := loadWallet(path)
	if err != nil {
		return nil, err
	}
	return &Wallet{path: path, address: contents.address}, nil
}

// Address is the address of the wallet's account.
func (w *Wallet) Address() Address { return w.address }

// Bind names the cluster in which the wallet pays, unless a [Payment] names another.
// Without it, the wallet takes its home's word at the first payment, and keeps to that.
func (w *Wallet) Bind(ctx context.Context, clusterID [32]byte) error {
	return w.edit(ctx, func(c *walletContents) error {
		c.cluster = clusterID
		return nil
	})
}

func (w *Wallet) edit(ctx context.Context, change func(*walletContents) error) error {
	contents, unlock, err := w.load(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if err := change(contents); err != nil {
		return err
	}
	return contents.save(w.path)
}

// load reads the file in the caller's turn.
func (w *Wallet) load(ctx context.Context) (_ *walletContents, unlock func(), err error) {
	if unlock, err = w.lock(ctx); err != nil {
		return nil, nil, err
	}
	contents, err := loadWallet(w.path)
	if err == nil && contents.address != w.address {
		err = fmt.Errorf("%s has become the wallet of another account since it was opened; open it again", w.path)
	}
	if err != nil {
		unlock()
		return nil, nil, err
	}
	return contents, unlock, nil
}

// beside names a hidden file that goes with the wallet.
func (w *Wallet) beside(suffix string) (string, error) {
	path, err := filepath.EvalSymlinks(w.path)
	if err != nil {
		return "", textfile.FileError(w.path, err)
	}
	return filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+"."+suffix), nil
}

// lock waits for the wallet's other users. Saving replaces the file, so the lock
// is on one beside it. The system frees it if its process dies.
func (w *Wallet) lock(ctx context.Context) (unlock func(), err error) {
	path, err := w.beside("lock")
	if err != nil {
		return nil, err
	}
	lock := flock.New(path)
	switch _, err := lock.TryLockContext(ctx, lockRetry); {
	case err == nil:
		return func() { _ = lock.Close() }, nil
	case ctx.Err() != nil:
		return nil, fmt.Errorf("%s: gave up before its turn (%w), and signed nothing; pay again once the wallet's other payment has ended", w.path, ctx.Err())
	default:
		return nil, fmt.Errorf("%w; a wallet saves each transfer, so keep it in a directory that you can write to", textfile.FileError(lock.Path(), err))
	}
}
