package ledger

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	maxWalletBytes = 4 << 20
	// maxClusters bounds the clusters in which one wallet pays.
	maxClusters = 1024
	// maxUnclaimed bounds the payments that wait for their retry, in all clusters.
	maxUnclaimed = 1024
)

// Version 1 has only address, pending and secret_key.
var walletFormat = textfile.Format{Kind: "wallet", Version: 2}

type walletContents struct {
	address Address
	// The file has the seed itself, or sealed under a passphrase.
	seed   [32]byte
	sealed []byte
	// cluster is where the wallet pays unless told otherwise. It is zero at first.
	cluster  [32]byte
	clusters map[[32]byte]*memory
}

// memory is what a wallet remembers of one cluster.
type memory struct {
	// pending is signed, and its outcome unknown.
	pending *slip
	// settled has the highest seq that the wallet has seen taken. It never signs
	// that seq, or an earlier one, again.
	settled *slip
	// unclaimed are payments with no key, whose own call failed and which another
	// call saw committed. Each answers for one retry.
	unclaimed []slip
}

// slip is a transfer in a wallet's file.
type slip struct {
	Transfer
	mark mark
}

type mark string

const (
	// plain is a payment with no key. The next call with its recipient and amount is its retry.
	plain mark = ""
	keyed mark = "keyed"
	// doubtful is a plain one that another copy of the file may have reported already.
	doubtful mark = "doubtful"
)

func (c *walletContents) of(clusterID [32]byte) *memory {
	if c.clusters == nil {
		c.clusters = map[[32]byte]*memory{}
	}
	if c.clusters[clusterID] == nil {
		c.clusters[clusterID] = new(memory)
	}
	return c.clusters[clusterID]
}

// encode puts each list on one line, and the key after them. So a file that was cut
// short, or has a stray '#', cannot pass for one with nothing pending.
func (c *walletContents) encode() []byte {
	var pending, settled, unclaimed []string
	for _, clusterID := range slices.SortedFunc(maps.Keys(c.clusters), func(a, b [32]byte) int { return slices.Compare(a[:], b[:]) }) {
		m := c.clusters[clusterID]
		pending, settled = m.pending.list(pending, clusterID), m.settled.list(settled, clusterID)
		for i := range m.unclaimed {
			unclaimed = m.unclaimed[i].list(unclaimed, clusterID)
		}
	}
	var cluster string
	if c.cluster != [32]byte{} {
		cluster = hex.EncodeToString(c.cluster[:])
	}
	warning, key := "Whoever reads this file", fmt.Sprintf(`secret_key = "%x"`, c.seed)
	if c.sealed != nil {
		warning, key = "Whoever has this file and its passphrase", fmt.Sprintf("sealed_key = %q", base64.StdEncoding.EncodeToString(c.sealed))
	}
	return fmt.Appendf(nil, "# A witnesscast wallet. %s can spend from the account.\n%saddress = %q\ncluster = %q\npending = [%s]\nsettled = [%s]\nunclaimed = [%s]\n%s\n",
		warning, walletFormat.Heading(), c.address, cluster, strings.Join(pending, ", "), strings.Join(settled, ", "), strings.Join(unclaimed, ", "), key)
}

func (s *slip) list(list []string, clusterID [32]byte) []string {
	if s == nil {
		return list
	}
	return append(list, `"`+strings.TrimSpace(fmt.Sprintf("%x %s", s.append(clusterID[:]), s.mark))+`"`)
}

func (c *walletContents) save(path string) error {
	return textfile.WriteAtomic(path, c.encode(), 0o600)
}

// checkRoom comes before a signature, so that its outcome can always be saved.
func (c *walletContents) checkRoom() error {
	unclaimed := 0
	for _, m := range c.clusters {
		unclaimed += len(m.unclaimed)
	}
	switch {
	case len(c.clusters) > maxClusters:
		return fmt.Errorf("the wallet has paid in %d other clusters; make a new one for this cluster", maxClusters)
	case unclaimed >= maxUnclaimed:
		return fmt.Errorf("the wallet remembers %d payments that were cut short and never retried; have wcast wallet settle list and forget them", unclaimed)
	}
	return nil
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

type walletFile struct {
	textfile.Heading
	Address   string   `toml:"address"`
	Cluster   *string  `toml:"cluster,omitempty"`
	Pending   []string `toml:"pending"`
	Settled   []string `toml:"settled,omitempty"`
	Unclaimed []string `toml:"unclaimed,omitempty"`
	Secret    string   `toml:"secret_key,omitempty"`
	Sealed    string   `toml:"sealed_key,omitempty"`
}

func parseWallet(text string) (*walletContents, error) {
	var file walletFile
	if err := walletFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	c := new(walletContents)
	var err error
	if c.address, err = parseAddress(strings.ToLower(file.Address)); err != nil {
		return nil, fmt.Errorf("address: %w", err)
	}
	if err := c.readKey(&file); err != nil {
		return nil, err
	}
	if !c.readSlips(file.Pending, func(m *memory, s *slip) bool { return fillOnce(&m.pending, s) }) ||
		!c.readSlips(file.Settled, func(m *memory, s *slip) bool { return fillOnce(&m.settled, s) }) ||
		!c.readSlips(file.Unclaimed, func(m *memory, s *slip) bool { m.unclaimed = append(m.unclaimed, *s); return true }) {
		return nil, errors.New("a transfer in it is not one that its key signed")
	}
	return c, c.readCluster(&file)
}

func fillOnce(place **slip, s *slip) (wasEmpty bool) {
	wasEmpty, *place = *place == nil, s
	return wasEmpty
}

func (c *walletContents) readKey(file *walletFile) (err error) {
	if file.Sealed == "" {
		if identity.ParseHex(c.seed[:], file.Secret) != nil || !c.address.belongsTo(c.seed) {
			return errors.New("its secret_key is missing, or does not belong to its address")
		}
	} else if c.sealed, err = base64.StdEncoding.DecodeString(file.Sealed); err != nil || file.Secret != "" {
		return errors.New("its sealed_key is malformed, or stands beside a secret_key")
	}
	return nil
}

func (a Address) belongsTo(seed [32]byte) bool {
	return identity.NewPlainSigner(seed).Public() == a.key
}

func (c *walletContents) readCluster(file *walletFile) error {
	switch {
	case file.Version > 1 && (file.Cluster == nil || file.Settled == nil || file.Unclaimed == nil):
		return errors.New("one of the keys cluster, settled and unclaimed is missing")
	case file.Cluster == nil && len(c.clusters) == 1:
		for c.cluster = range c.clusters { // that of the pending transfer
		}
	case file.Cluster != nil && *file.Cluster != "" && identity.ParseHex(c.cluster[:], *file.Cluster) != nil:
		return errors.New("its cluster is not an ID of 64 hexadecimal digits")
	}
	return nil
}

func (c *walletContents) readSlips(list []string, keep func(*memory, *slip) bool) bool {
	for _, text := range list {
		digits, word, _ := strings.Cut(text, " ")
		raw, err := hex.DecodeString(digits)
		s := &slip{mark: mark(word)}
		if err != nil || len(raw) < 32 || s.UnmarshalBinary(raw[32:]) != nil || !slices.Contains([]mark{plain, keyed, doubtful}, s.mark) {
			return false
		}
		if clusterID := [32]byte(raw); s.From != c.address || !s.Verify(clusterID) || !keep(c.of(clusterID), s) {
			return false
		}
	}
	return true
}
