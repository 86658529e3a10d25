package ledger

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	maxHomeBytes  = 63
	checksumBytes = 8
	// addressLetters spell a key and its checksum, with no bit to spare.
	addressLetters = 64
)

var (
	addressEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)
	homePattern     = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9._-]{0,61}[A-Za-z0-9])?$`)
)

// Address names an account: its home member and its owner's key. As text it is
// the home, a colon, and 64 letters and digits that spell the key and a checksum
// of both. Letter case does not matter. Addresses can be compared with ==.
type Address struct {
	home string // in lower case
	key  identity.PlainKey
}

// NewAddress is the address of an owner's key at a home member.
func NewAddress(home string, key ed25519.PublicKey) (Address, error) {
	if !homePattern.MatchString(home) {
		return Address{}, fmt.Errorf("%s cannot be a member's name; give the home as the cluster file names it, such as m0", textfile.Quote(home))
	}
	if len(key) != ed25519.PublicKeySize {
		return Address{}, fmt.Errorf("an Ed25519 public key has %d bytes, not %d", ed25519.PublicKeySize, len(key))
	}
	if err := identity.PlainKey(key).Check(); err != nil {
		return Address{}, err
	}
	return Address{home: strings.ToLower(home), key: identity.PlainKey(key)}, nil
}

// ParseAddress reads an address, and refuses a mistyped one. It also refuses one
// from which anyone could spend, though it returns that address with the error.
func ParseAddress(text string) (Address, error) {
	address, err := parseAddress(strings.ToLower(strings.TrimSpace(text)))
	if err != nil {
		return Address{}, fmt.Errorf("%s is not an address: %w; copy it again from its owner", textfile.Quote(text), err)
	}
	if address.key.SmallOrder() {
		return address, fmt.Errorf("%s is nobody's address: its key %w; use one that a wallet made", textfile.Quote(text), identity.ErrSmallOrder)
	}
	return address, nil
}

func parseAddress(text string) (Address, error) {
	home, letters, found := strings.Cut(text, ":")
	if !found || !homePattern.MatchString(home) {
		return Address{}, errors.New("it does not start with a member's name and a colon")
	}
	if len(letters) != addressLetters {
		return Address{}, fmt.Errorf("it has %d characters after the colon, not %d", len([]rune(letters)), addressLetters)
	}
	address := Address{home: strings.Clone(home)}
	decoded, err := addressEncoding.DecodeString(letters)
	copy(address.key[:], decoded)
	if err != nil || !bytes.Equal(decoded, address.checkedKey()) {
		return Address{}, errors.New("its checksum is wrong, so a character is mistyped")
	}
	return address, nil
}

// Home is the name of the account's home member, in lower case.
func (a Address) Home() string { return a.home }

// String is the address as ParseAddress reads it.
func (a Address) String() string {
	return a.home + ":" + addressEncoding.EncodeToString(a.checkedKey())
}

// MarshalText writes what String does.
func (a Address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads as ParseAddress does.
func (a *Address) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAddress(string(text))
	return err
}

// checkedKey is the key, followed by the checksum.
func (a Address) checkedKey() []byte {
	sum := sha256.Sum256(a.append(append(make([]byte, 0, 128), "witnesscast address\x00"...)))
	return append(a.key[:], sum[:checksumBytes]...)
}

func (a Address) append(dst []byte) []byte {
	return append(append(append(dst, byte(len(a.home))), a.home...), a.key[:]...)
}

func readAddress(d *wire.Decoder) (a Address) {
	a.home = string(d.Bytes(maxHomeBytes))
	d.Fill(a.key[:])
	return a
}
