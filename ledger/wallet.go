package ledger

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	maxWalletBytes = 1 << 20
	// maxPendingClusters bounds the clusters in which a wallet has a transfer pending.
	maxPendingClusters = 256
	lockRetry          = 10 * time.Millisecond
)

var walletFormat = textfile.Format{Kind: "wallet", Version: 1}

// Wallet is a file that holds an account's key, and any transfer that it has
// signed but not seen settled. It is safe for concurrent use, also by several
// processes: their payments take turns.
type Wallet struct {
	path    string
	address Address
}

// CreateWallet makes a key, for an account at the named member, in a new file.
// The cluster need not exist yet.
func CreateWallet(path, home string) (*Wallet, error) {
	var contents walletContents
	rand.Read(contents.seed[:])
	key := identity.NewPlainSigner(contents.seed).Public()
	var err error
	if contents.address, err = NewAddress(home, key[:]); err != nil {
		return nil, err
	}
	if err := textfile.WriteNew(path, contents.encode(), 0o600); errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%w; a wallet never replaces a file, so choose another name", err)
	} else if err != nil {
		return nil, err
	}
	return &Wallet{path: path, address: contents.address}, nil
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

// lock waits for the wallet's other users. Saving replaces the file, so the lock
// is on one beside it. The system frees it if its process dies.
func (w *Wallet) lock(ctx context.Context) (unlock func(), err error) {
	path, err := filepath.EvalSymlinks(w.path)
	if err != nil {
		return nil, textfile.FileError(w.path, err)
	}
	lock := flock.New(filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".lock"))
	switch _, err := lock.TryLockContext(ctx, lockRetry); {
	case err == nil:
		return func() { _ = lock.Close() }, nil
	case ctx.Err() != nil:
		return nil, fmt.Errorf("%s: gave up before its turn (%w), and signed nothing; pay again once the wallet's other payment has ended", w.path, ctx.Err())
	default:
		return nil, fmt.Errorf("%w; a wallet saves each transfer, so keep it in a directory that you can write to", textfile.FileError(lock.Path(), err))
	}
}

type walletContents struct {
	address Address
	seed    [32]byte
	pending map[[32]byte]Transfer // by cluster ID
}

// encode puts what is pending on one line, and the key after it. So a file that was
// cut short, or has a stray '#', cannot pass for one with nothing pending.
func (c *walletContents) encode() []byte {
	var pending []string
	for clusterID, t := range c.pending {
		pending = append(pending, fmt.Sprintf(`"%x"`, t.append(clusterID[:])))
	}
	slices.Sort(pending)
	return fmt.Appendf(nil, "# A witnesscast wallet. Whoever reads this file can spend from the account.\n%saddress = %q\npending = [%s]\nsecret_key = \"%x\"\n",
		walletFormat.Heading(), c.address, strings.Join(pending, ", "), c.seed)
}

func loadWallet(path string) (*walletContents, error) {
	text, err := textfile.ReadPrivate(path, maxWalletBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; check the path, or make a wallet with wcast wallet new", err)
	} else if err != nil {
		return nil, err
	}
	contents, err := parseWallet(text)
	if err != nil {
		return nil, fmt.Errorf("%s is damaged, or is not a wallet: %w\nIf it is the right file, restore it from a backup", path, err)
	}
	return contents, nil
}

func parseWallet(text string) (*walletContents, error) {
	var file struct {
		textfile.Heading
		Address string   `toml:"address"`
		Pending []string `toml:"pending"`
		Secret  string   `toml:"secret_key"`
	}
	if err := walletFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	c := &walletContents{pending: map[[32]byte]Transfer{}}
	var err error
	if c.address, err = parseAddress(strings.ToLower(file.Address)); err != nil {
		return nil, fmt.Errorf("address: %w", err)
	}
	if identity.ParseHex(c.seed[:], file.Secret) != nil || identity.NewPlainSigner(c.seed).Public() != c.address.key {
		return nil, errors.New("its secret_key does not belong to its address")
	}
	for _, saved := range file.Pending {
		if !c.restorePending(saved) {
			return nil, errors.New("a pending transfer is not one that its key signed")
		}
	}
	return c, nil
}

func (c *walletContents) restorePending(saved string) bool {
	raw, err := hex.DecodeString(saved)
	var t Transfer
	if err != nil || len(raw) < 32 || t.UnmarshalBinary(raw[32:]) != nil {
		return false
	}
	clusterID := [32]byte(raw)
	_, repeated := c.pending[clusterID]
	c.pending[clusterID] = t
	return !repeated && t.From == c.address && t.Verify(clusterID)
}

// save makes t the pending transfer in a cluster, or none if t is nil.
func (c *walletContents) save(path string, clusterID [32]byte, t *Transfer) error {
	next := *c
	next.pending = maps.Clone(c.pending)
	delete(next.pending, clusterID)
	if t != nil {
		next.pending[clusterID] = *t
	}
	if len(next.pending) > maxPendingClusters {
		return fmt.Errorf("%s has transfers pending in %d other clusters; settle one of those first", path, maxPendingClusters)
	}
	if err := textfile.WriteAtomic(path, next.encode(), 0o600); err != nil {
		return err
	}
	*c = next
	return nil
}
