package identity

import (
	"bytes"
	"errors"
	"slices"

	"github.com/oasisprotocol/curve25519-voi/curve"
)

// ErrSmallOrder refuses a key for which every signature is easy to make.
var ErrSmallOrder = errors.New("has small order, so anyone could sign with it")

// smallOrderKeys are all encodings of such points, less the sign bit. Beside the
// canonical ones, y = 0 and y = 1 can be written with the field's prime added.
var smallOrderKeys = func() (keys []PlainKey) {
	for _, point := range curve.EIGHT_TORSION {
		var encoded curve.CompressedEdwardsY
		if key := PlainKey(*encoded.SetEdwardsPoint(point)).unsigned(); !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	for y := range byte(2) {
		key := PlainKey(bytes.Repeat([]byte{0xff}, len(PlainKey{}))).unsigned()
		key[0] = 0xed + y
		keys = append(keys, key)
	}
	return keys
}()

// SmallOrder reports whether anyone can sign for the key. Unlike Check, it is
// cheap enough for every transfer.
func (p PlainKey) SmallOrder() bool { return slices.Contains(smallOrderKeys, p.unsigned()) }

func (p PlainKey) unsigned() PlainKey {
	p[len(p)-1] &^= 0x80
	return p
}
