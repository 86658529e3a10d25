package identity

import (
	standard "crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// zip215 accepts the same signatures singly and in batches. Members must agree
// on every signature, even one crafted to fall between two libraries' rules.
var zip215 = &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215}

// PublicKey is a member's signing key, followed by its VRF key.
type PublicKey [64]byte

// ParsePublicKey reads what String wrote, in either letter case. It leaves weak
// keys to Check.
func ParsePublicKey(text string) (PublicKey, error) {
	var key PublicKey
	if err := ParseHex(key[:], text); err != nil {
		return PublicKey{}, fmt.Errorf("not a public key: %w", err)
	}
	return key, nil
}

// ParseHex fills dst from hexadecimal digits. Its error never quotes the text,
// which may be a secret.
func ParseHex(dst []byte, text string) error {
	text = strings.TrimSpace(text)
	if len(text) != 2*len(dst) {
		return fmt.Errorf("expected %d hexadecimal digits, found %d characters", 2*len(dst), len([]rune(text)))
	}
	if _, err := hex.Decode(dst, []byte(text)); err != nil {
		return errors.New("expected only the hexadecimal digits 0-9 and a-f")
	}
	return nil
}

// String is the key in hexadecimal.
func (p PublicKey) String() string { return hex.EncodeToString(p[:]) }

// MarshalText writes what String does.
func (p PublicKey) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads as ParsePublicKey does.
func (p *PublicKey) UnmarshalText(text []byte) (err error) {
	*p, err = ParsePublicKey(string(text))
	return err
}

// Check refuses a key that KeyFromSeed cannot have made. Anyone can sign for a
// key of small order, and a key with a small-order part added is a second
// spelling of another member's key.
func (p PublicKey) Check() error {
	if err := checkPoint(p[:32]); err != nil {
		return fmt.Errorf("its signing half %w", err)
	}
	if err := checkPoint(p[32:]); err != nil {
		return fmt.Errorf("its VRF half %w", err)
	}
	if [32]byte(p[:32]) == [32]byte(p[32:]) {
		return errors.New("its signing half and its VRF half are the same")
	}
	return nil
}

// Verify checks one signature. A Keyring is faster for a key that is used often.
func (p PublicKey) Verify(domain string, clusterID [32]byte, message []byte, signature Signature) bool {
	return ed25519.VerifyWithOptions(p[:32], statement(domain, clusterID, message), signature[:], zip215)
}

// TLSKey is the signing key in the form that crypto/tls takes.
func (p PublicKey) TLSKey() standard.PublicKey { return p[:32:32] }

func checkPoint(encoded []byte) error {
	compressed := curve.CompressedEdwardsY(encoded)
	var point curve.EdwardsPoint
	if _, err := point.SetCompressedY(&compressed); err != nil {
		return errors.New("is not a point on the curve")
	}
	switch {
	case point.IsSmallOrder():
		return ErrSmallOrder
	case !compressed.IsCanonicalVartime():
		return errors.New("is not in canonical form")
	case !point.IsTorsionFree():
		return errors.New("lies outside the prime-order group")
	}
	return nil
}
