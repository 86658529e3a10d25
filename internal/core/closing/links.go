package closing

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Links holds the digests behind running hashes. A hash has one known preimage, so
// a link is true whoever supplied it.
type Links map[wire.Digest]link

type link struct{ before, digest wire.Digest }

// Add notes the links that lead on from a tip, and returns where they end.
func (l Links) Add(tip archive.Tip, digests ...wire.Digest) archive.Tip {
	for _, digest := range digests {
		next := tip.Next(digest)
		l[next.Hash], tip = link{tip.Hash, digest}, next
	}
	return tip
}

// Back goes from a tip toward the given length, as far as the links are known. It
// returns where it stopped, and the digests that lead from there to the tip.
func (l Links) Back(tip archive.Tip, length uint64) (archive.Tip, []wire.Digest) {
	var digests []wire.Digest
	for tip.Length > length {
		link, known := l[tip.Hash]
		if !known {
			break
		}
		tip, digests = archive.Tip{Length: tip.Length - 1, Hash: link.before}, append(digests, link.digest)
	}
	slices.Reverse(digests)
	return tip, digests
}
