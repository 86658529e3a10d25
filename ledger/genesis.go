package ledger

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"math/bits"
	"slices"
	"sort"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
)

// A genesis is the magic, a version, and for each home its name and its rows: a
// key and an amount, in the order of the keys. The version also fixes the rules
// by which transfers count, since all members must apply the same.
const (
	genesisMagic   = clusterfile.LedgerMagic
	genesisVersion = 1
	rowBytes       = 32 + 8
	// maxOpeningAccounts is as many as fit in a cluster file.
	maxOpeningAccounts = 1_600_000
)

var (
	errSupply       = fmt.Errorf("the amounts add up to more than %d; count in a larger unit", uint64(math.MaxUint64))
	errManyAccounts = fmt.Errorf("there are more than %d opening balances; fund the other accounts with transfers", maxOpeningAccounts)
)

// Genesis encodes opening balances, to be the genesis of a cluster with these
// members. The balances thus become part of the cluster's ID. Their sum must fit
// in a uint64, so no balance can ever overflow.
func Genesis(balances map[Address]uint64, members []string) ([]byte, error) {
	homes, supply := newHomes(members), uint64(0)
	rows := make(map[string][]identity.PlainKey)
	if len(balances) > maxOpeningAccounts {
		return nil, errManyAccounts
	}
	for address, amount := range balances {
		if _, err := homes.locate(address); err != nil {
			return nil, err
		}
		if address.key.SmallOrder() {
			return nil, fmt.Errorf("the key of %s %w; leave it out", address, identity.ErrSmallOrder)
		}
		if !addTo(&supply, amount) {
			return nil, errSupply
		}
		if amount > 0 {
			rows[address.home] = append(rows[address.home], address.key)
		}
	}
	if supply == 0 {
		return nil, errors.New("no account has any funds; give at least one an amount above zero")
	}
	genesis := append(slices.Grow([]byte(genesisMagic), len(balances)*rowBytes), genesisVersion)
	for _, home := range slices.Sorted(maps.Keys(rows)) {
		keys := rows[home]
		slices.SortFunc(keys, func(a, b identity.PlainKey) int { return bytes.Compare(a[:], b[:]) })
		genesis = binary.AppendUvarint(wire.AppendBytes(genesis, []byte(home)), uint64(len(keys)))
		for _, key := range keys {
			genesis = binary.BigEndian.AppendUint64(append(genesis, key[:]...), balances[Address{home, key}])
		}
	}
	return genesis, nil
}

// OpeningBalances reads back what [Genesis] encoded, by home and key.
func OpeningBalances(genesis []byte, members []string) (iter.Seq2[Address, uint64], error) {
	o, err := readOpening(genesis, newHomes(members))
	if err != nil {
		return nil, err
	}
	return func(yield func(Address, uint64) bool) {
		o.all(func(id accountID, amount uint64) bool {
			return yield(Address{strings.ToLower(members[id.home]), id.key}, amount)
		})
	}, nil
}

// addTo adds to a sum, and reports whether it fits.
func addTo(sum *uint64, amount uint64) bool {
	var carry uint64
	*sum, carry = bits.Add64(*sum, amount, 0)
	return carry == 0
}

// opening looks balances up in the genesis itself, so a start copies none to disk.
type opening struct {
	rows   [][]byte // by home
	count  int
	supply uint64
}

func readOpening(genesis []byte, homes *homes) (*opening, error) {
	rest, found := bytes.CutPrefix(genesis, []byte(genesisMagic))
	if !found {
		return nil, errors.New("this cluster has no ledger; make one with opening balances, as wcast init --balances does")
	}
	d, o := wire.NewDecoder(rest), &opening{rows: make([][]byte, len(homes.names))}
	if version := d.Byte(); version != genesisVersion {
		return nil, fmt.Errorf("this cluster's ledger has version %d, and this release runs version %d; use a later release", version, genesisVersion)
	}
	sound := true
	for sound && d.More() {
		home, known := homes.numbers[string(d.Bytes(maxHomeBytes))]
		rows := d.Take(rowBytes * d.Length(maxOpeningAccounts, rowBytes))
		sound = known && len(rows) > 0 && o.rows[home] == nil && o.add(home, rows)
	}
	if !sound || d.Finish() != nil {
		return nil, errors.New("this cluster's opening balances are malformed; make the cluster again from a balances file")
	}
	return o, nil
}

func (o *opening) add(home wire.MemberID, rows []byte) bool {
	var previous []byte
	for row := range slices.Chunk(rows, rowBytes) {
		if bytes.Compare(previous, row[:32]) >= 0 || !addTo(&o.supply, binary.BigEndian.Uint64(row[32:])) {
			return false
		}
		previous = row[:32]
	}
	o.rows[home], o.count = rows, o.count+len(rows)/rowBytes
	return true
}

// all yields the accounts in the order of their IDs.
func (o *opening) all(yield func(accountID, uint64) bool) {
	for home, rows := range o.rows {
		for row := range slices.Chunk(rows, rowBytes) {
			if !yield(accountID{wire.MemberID(home), identity.PlainKey(row)}, binary.BigEndian.Uint64(row[32:])) {
				return
			}
		}
	}
}

func (o *opening) balance(id accountID) uint64 {
	rows := o.rows[id.home]
	at, found := sort.Find(len(rows)/rowBytes, func(i int) int { return bytes.Compare(id.key[:], rows[i*rowBytes:][:32]) })
	if !found {
		return 0
	}
	return binary.BigEndian.Uint64(rows[at*rowBytes+32:])
}

// accountID is an Address with no pointer in it, so the collector can skip a
// million of them.
type accountID struct {
	home wire.MemberID
	key  identity.PlainKey
}

func (id accountID) compare(other accountID) int {
	if id.home != other.home {
		return cmp.Compare(id.home, other.home)
	}
	return bytes.Compare(id.key[:], other.key[:])
}

// A change is refused if it would leave no room for a transfer.
var _ [maxTransferBytes]byte = [clusterfile.LedgerMessageBytes]byte{}
