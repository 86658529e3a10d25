package cluster

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

var errZeroSeed = errors.New("the seed is all zeros; use a random value that nobody knew when the members were fixed")

// Roster is a cluster that lacks only its seed. The seed decides which positions
// in the list are witnesses, so whoever knew it while the list was open could
// seat chosen members. Founders therefore agree on a roster first.
type Roster struct{ unseeded *Cluster }

// NewRoster validates a spec as New does, and leaves out its seed.
func NewRoster(spec Spec) (*Roster, error) {
	spec.Seed = [32]byte{}
	unseeded, err := New(spec)
	if err != nil {
		return nil, err
	}
	return &Roster{unseeded}, nil
}

// Spec is what the roster fixes. The caller must not change its slices.
func (r *Roster) Spec() Spec { return r.unseeded.Spec }

// Fingerprint is a hash of all that will go into the cluster's ID, but the seed.
func (r *Roster) Fingerprint() [32]byte { return r.unseeded.ID() }

// Seal adds the seed, if this is still the roster whose fingerprint the founders
// agreed before they knew it. Every founder gets the same cluster.
func (r *Roster) Seal(agreed, seed [32]byte) (*Cluster, error) {
	switch {
	case agreed != r.Fingerprint():
		return nil, errors.New("the roster does not have the agreed fingerprint, so it was changed; use the copy that you checked")
	case seed == agreed:
		return nil, errors.New("the seed is the roster's fingerprint, which its author could steer; use a public beacon's value")
	case seed == [32]byte{}:
		return nil, errZeroSeed
	}
	spec := r.Spec()
	spec.Seed = seed
	return newWithGoodKeys(spec)
}

// ParseSeed reads a public beacon's value, in hexadecimal. One of 32 bytes is
// the seed as it stands, so that anyone can compare the two. Others are hashed.
func ParseSeed(text string) ([32]byte, error) {
	const fewestDigits = 32
	digits := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x")
	switch stray := strings.TrimLeft(digits, "0123456789abcdef"); {
	case stray != "":
		return [32]byte{}, fmt.Errorf("has %.1q after %d digits, which is not hexadecimal; copy the beacon's value again", stray, len(digits)-len(stray))
	case len(digits) < fewestDigits:
		return [32]byte{}, errors.New("not a beacon's value; give its random bytes in hexadecimal, 32 digits or more")
	case len(digits)%2 == 1:
		return [32]byte{}, fmt.Errorf("has %d digits, so one is missing or too many; copy the beacon's value again", len(digits))
	case strings.Trim(digits, "0") == "":
		return [32]byte{}, errZeroSeed
	}
	value, _ := hex.DecodeString(digits)
	if len(value) == sha256.Size {
		return [32]byte(value), nil
	}
	return sha256.Sum256(value), nil
}
