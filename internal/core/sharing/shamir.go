package sharing

import (
	"crypto/sha512"
	"encoding/binary"

	"filippo.io/edwards25519"
)

// The field is that of Ed25519's scalars. Holder i gets the value at i+1, and
// the key is the value at 0.
type scalar = edwards25519.Scalar

const valueBytes = 32

// split returns a key, and a value for each holder, of which any threshold
// give the key back. All of it follows from seed.
func split(seed [32]byte, holders, threshold int) (key [32]byte, values [][]byte) {
	// Random forward differences at 0 make a random polynomial, just as random
	// coefficients do, and then each further value takes additions only.
	differences := make([]scalar, threshold)
	for i := range differences {
		wide := sha512.Sum512(binary.BigEndian.AppendUint32(seed[:], uint32(i)))
		differences[i] = reduce(wide[:])
	}
	key = [32]byte(differences[0].Bytes())
	values = make([][]byte, holders)
	for holder := range values {
		for i := range min(threshold-1, holders-holder) {
			differences[i].Add(&differences[i], &differences[i+1])
		}
		values[holder] = differences[0].Bytes()
	}
	return key, values
}

// combine is Lagrange's interpolation at 0. The holders must be distinct.
func combine(shares []Share) [32]byte {
	// The sum is kept as one fraction, so that it takes one inversion.
	numerator, denominator, points := small(0), small(1), small(1)
	for i, share := range shares {
		value, divisor, point := reduce(share.Data[:valueBytes]), divisorOf(shares, i), small(uint64(share.Holder)+1)
		numerator.MultiplyAdd(&numerator, &divisor, value.Multiply(&value, &denominator))
		denominator.Multiply(&denominator, &divisor)
		points.Multiply(&points, &point)
	}
	numerator.Multiply(&numerator, &points)
	return [32]byte(numerator.Multiply(&numerator, denominator.Invert(&denominator)).Bytes())
}

// divisorOf is xᵢ times the product of all other xⱼ − xᵢ. The factors are under
// 2¹⁶, so several fit a machine word before the field is needed.
func divisorOf(shares []Share, i int) scalar {
	own := int(shares[i].Holder)
	product, word, negative := small(1), uint64(own+1), false
	flush := func() {
		factor := small(word)
		product.Multiply(&product, &factor)
		word = 1
	}
	for j, other := range shares {
		if j == i {
			continue
		}
		gap := int(other.Holder) - own
		negative = negative != (gap < 0)
		if word *= uint64(max(gap, -gap)); word >= 1<<48 {
			flush()
		}
	}
	flush()
	if negative {
		product.Negate(&product)
	}
	return product
}

// reduce maps up to 64 bytes into the field. It refuses nothing, so a dealer
// cannot commit to a share that counts as neither good nor bad.
func reduce(littleEndian []byte) (s scalar) {
	var wide [64]byte
	copy(wide[:], littleEndian)
	_, _ = s.SetUniformBytes(wide[:]) // fails only on another length
	return s
}

func small(value uint64) (s scalar) {
	var encoded [32]byte
	binary.LittleEndian.PutUint64(encoded[:], value)
	_, _ = s.SetCanonicalBytes(encoded[:]) // every uint64 is canonical
	return s
}
