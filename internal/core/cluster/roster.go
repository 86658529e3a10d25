package cluster

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

var (
	rosterFormat = textfile.Format{Kind: "roster", Version: LatestVersion}
	errZeroSeed  = errors.New("the seed is all zeros; use a random value that nobody knew when the members were fixed")
)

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

// LoadRoster reads a roster file. Its errors name the file.
func LoadRoster(path string) (*Roster, error) { return textfile.Load(path, maxFileBytes, ParseRoster) }

// LoadEither reads a cluster file or a roster file, and returns nil for the other.
func LoadEither(path string) (c *Cluster, roster *Roster, err error) {
	c, err = textfile.Load(path, maxFileBytes, func(text string) (*Cluster, error) {
		if !rosterFormat.Claims(text) {
			return Parse(text)
		}
		roster, err = ParseRoster(text)
		return nil, err
	})
	return c, roster, err
}

// ParseRoster reads the text of a roster file.
func ParseRoster(text string) (*Roster, error) {
	var file rosterFile
	if err := rosterFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	spec, err := file.spec()
	if err != nil {
		return nil, err
	}
	return NewRoster(spec)
}

// Spec is what the roster fixes. The caller must not change its slices.
func (r *Roster) Spec() Spec { return r.unseeded.Spec }

// Fingerprint is a hash of all that will go into the cluster's ID, but the seed.
func (r *Roster) Fingerprint() [32]byte { return r.unseeded.ID() }

// Encode is the text of the roster file.
func (r *Roster) Encode() []byte {
	text := "# A cluster that waits for its seed. Nothing in it is secret.\n" + rosterFormat.At(r.unseeded.Version).Heading()
	return r.unseeded.appendRoster([]byte(text))
}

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

// RandomSeed draws a seed from the system's randomness.
func RandomSeed() (seed [32]byte) {
	rand.Read(seed[:])
	return seed
}

// ParseSeed reads a public beacon's value, in hexadecimal. One of 32 bytes is
// the seed as it stands, so that anyone can compare the two. Others are hashed.
func ParseSeed(text string) ([32]byte, error) {
	const fewestBytes = 16
	value, err := hex.DecodeString(strings.TrimPrefix(fold(text), "0x"))
	switch {
	case err != nil || len(value) < fewestBytes:
		return [32]byte{}, errors.New("not a beacon's value; give its random bytes in hexadecimal, 32 digits or more")
	case len(bytes.Trim(value, "\x00")) == 0:
		return [32]byte{}, errZeroSeed
	case len(value) == sha256.Size:
		return [32]byte(value), nil
	}
	return sha256.Sum256(value), nil
}
