package ledger

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"filippo.io/age"
	"golang.org/x/text/unicode/norm"
)

// maxWorkFactor keeps a file from asking for more than 1 GiB.
const maxWorkFactor = 20

// workFactor is log₂ of scrypt's cost: 256 MiB, and about a second. Tests lower it.
var workFactor = 18

// CreateLockedWallet is CreateWallet for a key that the file holds only under a
// passphrase. Nothing recovers a passphrase that is lost.
func CreateLockedWallet(path, home, passphrase string) (*Wallet, error) {
	if passphrase == "" {
		return nil, errors.New("the passphrase is empty")
	}
	return createWallet(path, home, passphrase)
}

// Locked reports whether Pay needs Unlock first. Settle never does.
func (w *Wallet) Locked() bool {
	contents, err := loadWallet(w.path)
	if err == nil {
		_, err = w.seed(contents)
	}
	return errors.Is(err, ErrLocked)
}

// Unlock opens the key, for as long as this Wallet is in memory. A wrong passphrase
// gives ErrLocked. If the file has no passphrase, any will do.
func (w *Wallet) Unlock(passphrase string) error {
	contents, err := loadWallet(w.path)
	if err != nil || contents.sealed == nil {
		return err
	}
	seed, err := unseal(contents.sealed, passphrase)
	if _, wrong := errors.AsType[*age.NoIdentityMatchError](err); wrong || passphrase == "" {
		return fmt.Errorf("%w: that is not the passphrase of %s", ErrLocked, w.path)
	}
	if err == nil && (len(seed) != 32 || !w.address.belongsTo([32]byte(seed))) {
		err = errors.New("it does not belong to its address")
	}
	if err != nil {
		return fmt.Errorf("the sealed_key of %s is damaged (%w); restore the file from a backup", w.path, err)
	}
	w.unlocked.Store((*[32]byte)(seed))
	return nil
}

// SetPassphrase gives an unlocked wallet a passphrase, another one, or with the
// empty string none. Copies of the file stay as they were.
func (w *Wallet) SetPassphrase(ctx context.Context, passphrase string) error {
	return w.edit(ctx, func(c *walletContents) error {
		seed, err := w.seed(c)
		if err != nil {
			return err
		}
		w.unlocked.Store(&seed)
		return c.keep(seed, passphrase)
	})
}

func (w *Wallet) seed(c *walletContents) ([32]byte, error) {
	if c.sealed == nil {
		return c.seed, nil
	}
	if seed := w.unlocked.Load(); seed != nil {
		return *seed, nil
	}
	return [32]byte{}, fmt.Errorf("%w: %s needs its passphrase", ErrLocked, w.path)
}

func (c *walletContents) keep(seed [32]byte, passphrase string) (err error) {
	if c.seed, c.sealed = seed, nil; passphrase != "" {
		c.seed = [32]byte{}
		c.sealed, err = seal(seed[:], passphrase)
	}
	return err
}

// seal makes an age file. Keyboards differ in how they spell accents, so the
// passphrase is normalised.
func seal(secret []byte, passphrase string) ([]byte, error) {
	recipient, err := age.NewScryptRecipient(norm.NFC.String(passphrase))
	if err != nil {
		return nil, err
	}
	recipient.SetWorkFactor(workFactor)
	var sealed bytes.Buffer
	writer, err := age.Encrypt(&sealed, recipient)
	if err != nil {
		return nil, err
	}
	_, err = writer.Write(secret)
	err = errors.Join(err, writer.Close())
	return sealed.Bytes(), err
}

func unseal(sealed []byte, passphrase string) ([]byte, error) {
	identity, err := age.NewScryptIdentity(norm.NFC.String(passphrase))
	if err != nil {
		return nil, err
	}
	identity.SetMaxWorkFactor(maxWorkFactor)
	reader, err := age.Decrypt(bytes.NewReader(sealed), identity)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(reader)
}
