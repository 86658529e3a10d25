// Package wire defines what members say to each other: messages, signed
// headers, batch bodies, their encoding and their limits.
//
// Decoding checks form only. Signatures and hashes are the engine's Checker's
// job, and framing is the mesh's.
package wire

// MemberID is a member's position in the cluster file.
type MemberID = uint16

// Epoch counts the changes and checkpoints that a cluster has been through.
type Epoch = uint32

// Digest is a SHA-256 hash.
type Digest = [32]byte

// Limits that hold in every cluster. Those on a body decide whether it is well
// formed, so changing one needs a new Version.
const (
	MaxMembers    = 4096
	MaxTopicBytes = 255
	// BatchBytes is the room for messages in a body. A lone message may pass it.
	BatchBytes       = 1 << 20
	MaxBatchMessages = 1 << 16
	// MaxNotes and MaxNoteBytes bound a body's notes, in number and in total.
	// The largest note is evidence made of f+1 shares.
	MaxNotes     = 64
	MaxNoteBytes = 1 << 20
	// MaxShareBytes bounds a share with its Merkle path.
	MaxShareBytes  = 1 << 10
	MaxBeaconBytes = 1 << 20
	// MaxList bounds the digests or headers in one message.
	MaxList = 1024
)

// itemOverhead bounds what a message or note adds to its own bytes in a body.
const itemOverhead = MaxTopicBytes + 16

// MaxBody is the size of the largest well-formed body.
func MaxBody(maxMessageBytes int) int {
	return max(BatchBytes, maxMessageBytes+itemOverhead) + MaxNoteBytes + MaxNotes*itemOverhead
}

// MaxFrame is the size of the largest encoded message.
func MaxFrame(maxMessageBytes int) int {
	return MaxBody(maxMessageBytes) + MaxShareBytes + maxHeaderBytes + maxProofBytes + 16
}
