package identity

import (
	"testing"

	"github.com/oasisprotocol/curve25519-voi/curve"
)

// The curve has 8 such points, and they have 14 encodings.
func TestEveryEncodingOfASmallOrderKeyIsKnown(t *testing.T) {
	seen := map[PlainKey]bool{}
	for _, key := range smallOrderKeys {
		for _, sign := range []byte{0, 0x80} {
			key[31] |= sign
			var point curve.EdwardsPoint
			if _, err := point.SetCompressedY((*curve.CompressedEdwardsY)(&key)); err != nil || !point.IsSmallOrder() || !key.SmallOrder() {
				t.Errorf("%x is not of small order: %v", key, err)
			}
			seen[key] = true
		}
	}
	if len(seen) != 14 || NewPlainSigner([32]byte{}).Public().SmallOrder() {
		t.Errorf("%d encodings are known, or a sound key is among them", len(seen))
	}
}
