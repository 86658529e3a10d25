// Package snapshot is the state at a cut, as members store it, vouch for it and pass
// it on. The engine decides when (engine/retention.go).
//
// A snapshot is made of parts: the core's, and one for each application. Each is a
// function of the cut alone, so all correct members get the same hash, and f+1
// signatures on that hash include a correct member's. A part is cut into chunks, and
// its hash is that of the list of their hashes. So each chunk can be checked by
// itself, whoever sent it.
package snapshot

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/quote"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// Core is the name of the engine's own part.
	Core         = ""
	maxNameBytes = 64

	// Chunks double from the smallest to the largest, so a small part is spread over
	// several peers too.
	smallestChunk, doublings = 1 << 10, 8
	// LargestChunk is the size of all but a part's first few chunks, and its last.
	LargestChunk = smallestChunk << doublings
	// MaxBytes bounds a part, so that the list of its chunks fits a frame.
	MaxBytes = 8 << 30

	vouchDomain = "snapshot"
)

// ErrTooLarge refuses a state of over MaxBytes.
var ErrTooLarge = errors.New("the state is over 8 GiB, which is the most that a snapshot holds")

// CheckName returns nil for a name that an application may have.
func CheckName(name string) error {
	if name == "" || len(name) > maxNameBytes || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789._/-") != "" {
		return fmt.Errorf("an application's name has 1 to %d of the characters a-z, 0-9, '.', '_', '/' and '-', unlike %s", maxNameBytes, quote.Short(name))
	}
	return nil
}

// Label names one part's bytes.
type Label struct {
	Name string
	// Epoch is the one that starts from it. No part has 0.
	Epoch wire.Epoch
	Size  uint64
	Hash  wire.Digest
}

func (l Label) append(dst []byte) []byte {
	dst = binary.AppendUvarint(wire.AppendBytes(dst, []byte(l.Name)), uint64(l.Epoch))
	return append(binary.AppendUvarint(dst, l.Size), l.Hash[:]...)
}

func readLabel(d *wire.Decoder) Label {
	l := Label{Name: string(d.Bytes(maxNameBytes)), Epoch: d.Epoch(), Size: d.Uvarint()}
	if d.Fill(l.Hash[:]); l.Size > MaxBytes {
		d.Fail()
	}
	return l
}

// Sign is a member's word that the label is of the true state.
func (l Label) Sign(c *cluster.Cluster, key *identity.PrivateKey) identity.Signature {
	return key.Sign(vouchDomain, c.ID(), l.append(nil))
}

// SignedBy reports whether a signature is by one of c's members, with its key in c.
func (l Label) SignedBy(c *cluster.Cluster, s cluster.Signature) bool {
	return c.Active(s.Member) && c.Keyring().Verify(int(s.Member), vouchDomain, l.append(nil), s.Signature)
}

// ChunkBytes is the most that a chunk holds. They count from 1, and 0 is the index.
func ChunkBytes(number int) int { return smallestChunk << min(max(number-1, 0), doublings) }

// Overtaken reports whether a cut is no longer worth a part. The further a member is
// behind, the higher the power of two whose multiples it takes. So members that lag by
// different amounts still have cuts in common to vouch for.
func Overtaken(cut, present wire.Epoch) bool { return present > cut && present-cut > max(2, cut&-cut) }

// Part is a label with what a member has of it.
type Part struct {
	Label
	// Index is the hashes of the chunks, one after the other.
	Index []byte
	// Whole says that all the chunks are stored.
	Whole      bool
	Signatures []cluster.Signature
}

// Chunks is how many the index lists.
func (p *Part) Chunks() int { return len(p.Index) / sha256.Size }

// Fits reports whether data is one of the part's chunks, or for 0 its index.
func (p *Part) Fits(number int, data []byte) bool {
	if number == 0 {
		return sha256.Sum256(data) == p.Hash
	}
	return number <= p.Chunks() && sha256.Sum256(data) == wire.Digest(p.Index[(number-1)*sha256.Size:])
}

// HasSigner reports whether a member's signature is among the part's.
func (p *Part) HasSigner(member wire.MemberID) bool {
	return slices.ContainsFunc(p.Signatures, func(s cluster.Signature) bool { return s.Member == member })
}

// ErrGone says that a part was dropped while it was being read.
var ErrGone = errors.New("the snapshot is no longer kept")

// Chunk reads one chunk from a store, and checks it.
func (p *Part) Chunk(r kv.Reader, number int) ([]byte, error) {
	data, found, err := r.Get(chunkKey(p.Name, p.Epoch, number))
	switch {
	case err != nil:
		return nil, err
	case !found:
		return nil, ErrGone
	case !p.Fits(number, data):
		return nil, fmt.Errorf("%w: a chunk of a snapshot does not match its hash", archive.ErrDamaged)
	}
	return data, nil
}

// ChunkWrite is the write that stores a chunk.
func (l Label) ChunkWrite(number int, data []byte) kv.Write {
	return kv.Write{Key: chunkKey(l.Name, l.Epoch, number), Value: data}
}

// Writer cuts a state into chunks.
type Writer struct {
	part    Part
	pending []byte
	store   func(kv.Write) error
	err     error
}

// NewWriter hands each chunk to store, which may keep it.
func NewWriter(name string, epoch wire.Epoch, store func(kv.Write) error) *Writer {
	return &Writer{part: Part{Label: Label{Name: name, Epoch: epoch}}, store: store}
}

// Write implements io.Writer. Its first error is also that of all later calls.
func (w *Writer) Write(data []byte) (int, error) {
	if w.part.Size += uint64(len(data)); w.part.Size > MaxBytes {
		w.err = ErrTooLarge
	}
	for rest := data; len(rest) > 0 && w.err == nil; {
		room := ChunkBytes(w.part.Chunks()+1) - len(w.pending)
		taken := min(room, len(rest))
		if w.pending, rest = append(slices.Grow(w.pending, room), rest[:taken]...), rest[taken:]; taken == room {
			w.endChunk()
		}
	}
	if w.err != nil {
		return 0, w.err
	}
	return len(data), nil
}

func (w *Writer) endChunk() {
	hash := sha256.Sum256(w.pending)
	w.part.Index = append(w.part.Index, hash[:]...)
	w.err, w.pending = w.store(w.part.ChunkWrite(w.part.Chunks(), w.pending)), nil
}

// Finish stores the last chunk, and returns the whole part.
func (w *Writer) Finish() (*Part, error) {
	if len(w.pending) > 0 && w.err == nil {
		w.endChunk()
	}
	w.part.Hash, w.part.Whole = sha256.Sum256(w.part.Index), true
	return &w.part, w.err
}
