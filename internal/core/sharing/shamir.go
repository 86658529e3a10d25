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

// polynomial is given by its forward differences at 0. Random ones make a random
// polynomial, just as random coefficients do, and each value takes additions only.
type polynomial []scalar

func drawPolynomial(seed []byte, degree int) polynomial {
	p := make(polynomial, degree+1)
	for i := range p {
		wide := sha512.Sum512(binary.BigEndian.AppendUint32(seed, uint32(i)))
		p[i] = reduce(wide[:])
	}
	return p
}

// polynomialOf is the one polynomial that may stand behind a key.
func polynomialOf(key Key, degree int) polynomial {
	p := drawPolynomial(append([]byte(coefficientDomain), key[:]...), degree)
	p[0] = reduce(key[:])
	return p
}

func (p polynomial) key() Key { return Key(p[0].Bytes()) }

// values gives each holder its value. It uses up the polynomial.
func (p polynomial) values(holders int) [][]byte {
	values := make([][]byte, holders)
	for holder := range values {
		for i := range min(len(p)-1, holders-holder) {
			p[i].Add(&p[i], &p[i+1])
		}
		values[holder] = p[0].Bytes()
	}
	return values
}

// canonical is the one encoding of a key's element of the field.
func canonical(key Key) Key {
	element := reduce(key[:])
	return Key(element.Bytes())
}

// Combine is Lagrange's interpolation at 0. The holders must be distinct, and each
// share must have passed Check.
func Combine(shares []Share) Key {
	// The sum is kept as one fraction, so that it takes one inversion.
	numerator, denominator, points := small(0), small(1), small(1)
	for i, share := range shares {
		value, divisor, point := reduce(share.Data[:valueBytes]), divisorOf(shares, i), small(uint64(share.Holder)+1)
		numerator.MultiplyAdd(&numerator, &divisor, value.Multiply(&value, &denominator))
		denominator.Multiply(&denominator, &divisor)
		points.Multiply(&points, &point)
	}
	numerator.Multiply(&numerator, &points)
	return Key(numerator.Multiply(&numerator, denominator.Invert(&denominator)).Bytes())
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
