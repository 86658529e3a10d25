package home

import (
	"crypto/rand"

	"github.com/witnesscast/witnesscast/internal/core/identity"
)

// GenerateKey makes a member's key from the system's randomness.
func GenerateKey() *identity.PrivateKey { return identity.KeyFromSeed(randomSeed()) }

func randomSeed() (seed [32]byte) {
	rand.Read(seed[:])
	return seed
}
