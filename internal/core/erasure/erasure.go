// Package erasure cuts a body into pieces, any large enough set of which rebuilds
// it, and commits to them with a Merkle tree. What it makes is part of the wire
// protocol.
package erasure

import (
	"crypto/sha256"
	"fmt"
	"sync"

	"github.com/klauspost/reedsolomon"

	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// alignment divides the size of a piece, as the Leopard codes demand.
	alignment = 64
	// smallFieldPieces always fit the code over bytes. The one over 16 bits builds
	// tables at its first use, which takes a third of a second.
	smallFieldPieces = 128
)

// Code makes Pieces pieces, and can do without any Spare of them. There must be at
// least twice as many that it needs.
type Code struct{ Pieces, Spare int }

// Piece is one of a body's pieces. Path leads from it to the root.
type Piece struct {
	Place      int
	Data, Path []byte
}

// Needed is how many pieces rebuild a body.
func (c Code) Needed() int { return c.Pieces - c.Spare }

// PieceBytes is the size of each piece of a body.
func (c Code) PieceBytes(bodyBytes int) int {
	row := c.Needed() * alignment
	return max((bodyBytes+row-1)/row, 1) * alignment
}

// PathBytes is the size of each path.
func (c Code) PathBytes() int { return sharing.Size(c.Pieces) - sha256.Size }

// Cut returns a body's pieces. Most share its memory.
func (c Code) Cut(body []byte) [][]byte {
	size, pieces := c.PieceBytes(len(body)), make([][]byte, c.Pieces)
	whole := len(body) / size
	rest := make([]byte, (c.Pieces-whole)*size)
	copy(rest, body[whole*size:])
	slice(pieces[:whole], body, size)
	slice(pieces[whole:], rest, size)
	if c.Spare > 0 {
		c.with(func(e reedsolomon.Encoder) error { return e.Encode(pieces) })
	}
	return pieces
}

func slice(pieces [][]byte, from []byte, size int) {
	for i := range pieces {
		pieces[i] = from[i*size : (i+1)*size : (i+1)*size]
	}
}

// Commit returns the root over all of a body's pieces, and each with its path.
func Commit(data [][]byte) (root wire.Digest, pieces []Piece) {
	hashes := make([][]byte, len(data))
	for i := range data {
		hash := sha256.Sum256(data[i])
		hashes[i] = hash[:]
	}
	root, proofs := sharing.Commit(hashes)
	pieces = make([]Piece, len(data))
	for i := range pieces {
		pieces[i] = Piece{Place: i, Data: data[i], Path: proofs[i][sha256.Size:]}
	}
	return root, pieces
}

// Check reports whether root commits to a piece, for a body of this size.
func (c Code) Check(root wire.Digest, bodyBytes int, p Piece) bool {
	if p.Place < 0 || p.Place >= c.Pieces || len(p.Data) != c.PieceBytes(bodyBytes) {
		return false
	}
	hash := sha256.Sum256(p.Data)
	return sharing.Check(c.Pieces, root, sharing.Share{Holder: wire.MemberID(p.Place), Data: append(hash[:], p.Path...)})
}

// Join rebuilds a body from the needed number of pieces, which have passed Check
// and differ in place. If they were not cut from one body it returns nonsense, so
// the caller checks the body's hash.
func (c Code) Join(bodyBytes int, pieces []Piece) []byte {
	size, all := c.PieceBytes(bodyBytes), make([][]byte, c.Pieces)
	body := make([]byte, c.Needed()*size)
	for i := range c.Needed() {
		all[i] = body[i*size : i*size : (i+1)*size] // the library fills an empty piece in place
	}
	for _, p := range pieces {
		if p.Place < c.Needed() {
			all[p.Place] = append(all[p.Place], p.Data...)
		} else {
			all[p.Place] = p.Data
		}
	}
	if c.Spare > 0 {
		c.with(func(e reedsolomon.Encoder) error { return e.ReconstructData(all) })
	}
	return body[:bodyBytes:bodyBytes]
}

// encoder is kept between calls for the sake of its working memory.
type encoder struct {
	reedsolomon.Encoder
	code Code
}

var spareEncoders = sync.Pool{New: func() any { return new(encoder) }}

// with runs a job on a Leopard code: unlike the library's default, those start no
// goroutine. The cache of inversions is off, since peers could make it grow.
func (c Code) with(job func(reedsolomon.Encoder) error) {
	e := spareEncoders.Get().(*encoder)
	var err error
	if e.code != c {
		field := reedsolomon.WithLeopardGF16(true)
		if c.Pieces <= smallFieldPieces {
			field = reedsolomon.WithLeopardGF(true)
		}
		e.code = c
		e.Encoder, err = reedsolomon.New(c.Needed(), c.Spare, field, reedsolomon.WithInversionCache(false))
	}
	if err == nil {
		err = job(e.Encoder)
	}
	if err != nil {
		// The library refuses only counts and sizes, which no peer chooses.
		panic(fmt.Sprintf("erasure: %+v: %v", c, err))
	}
	spareEncoders.Put(e)
}
