package closing

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	statementDomain = "statement"
	// maxOpen is the largest horizon of any cluster.
	maxOpen = 4 * cluster.MaxWindow

	echoFlag, readyFlag = 1, 2
)

// Statement is a sealed member's account of all that it has said in the epoch. It
// never changes once it is signed.
type Statement struct {
	Author wire.MemberID
	// Streams has an entry for each member number.
	Streams   []Stream
	Signature identity.Signature

	// hash and size are of its encoding, without the signature.
	hash wire.Digest
	size int
}

// Stream is a member's account of one source.
type Stream struct {
	archive.Tip
	// Open[i] holds its claims on the i+1st instance after its log.
	Open [][]protocol.Claim
}

// MaxStatementBytes bounds the statement of a member that keeps horizon instances
// of each source.
func MaxStatementBytes(slots int, horizon uint64) int {
	return 128 + slots*(48+int(horizon)*(1+protocol.MaxClaims*(1+len(wire.Digest{}))))
}

// Sign completes the statement.
func (s *Statement) Sign(c *cluster.Cluster, key *identity.PrivateKey) *Statement {
	s.measure(s.appendUnsigned(nil))
	s.Signature = key.Sign(statementDomain, c.ID(), s.signed(c))
	return s
}

func (s *Statement) measure(unsigned []byte) { s.hash, s.size = sha256.Sum256(unsigned), len(unsigned) }

// Hash names a statement that was signed or decoded.
func (s *Statement) Hash() wire.Digest { return s.hash }

func (s *Statement) signed(c *cluster.Cluster) []byte {
	epoch := c.EpochID()
	return slices.Concat(epoch[:], s.hash[:])
}

func (s *Statement) check(c *cluster.Cluster, horizon uint64) error {
	switch {
	case len(s.Streams) != c.Slots() || slices.ContainsFunc(s.Streams, func(st Stream) bool { return uint64(len(st.Open)) > horizon }):
		return errors.New("its statement is not of this epoch's streams")
	case !c.Keyring().Verify(int(s.Author), statementDomain, s.signed(c), s.Signature):
		return errors.New("its statement has a bad signature")
	}
	return nil
}

func (s *Statement) append(dst []byte) []byte {
	return append(s.appendUnsigned(append(dst, statementKind)), s.Signature[:]...)
}

func (s *Statement) appendUnsigned(dst []byte) []byte {
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(s.Author)), uint64(len(s.Streams)))
	for _, stream := range s.Streams {
		if dst = binary.AppendUvarint(dst, stream.Length); stream.Length > 0 {
			dst = append(dst, stream.Hash[:]...)
		}
		dst = binary.AppendUvarint(dst, uint64(len(stream.Open)))
		for _, claims := range stream.Open {
			dst = appendClaims(dst, claims)
		}
	}
	return dst
}

func appendClaims(dst []byte, claims []protocol.Claim) []byte {
	dst = append(dst, byte(len(claims)))
	for _, claim := range claims {
		var flags byte
		if claim.Echo {
			flags |= echoFlag
		}
		if claim.Ready {
			flags |= readyFlag
		}
		dst = append(append(dst, flags), claim.Digest[:]...)
	}
	return dst
}

func decodeStatement(data []byte) (*Statement, error) {
	d := wire.NewDecoder(data)
	s := &Statement{Author: d.Member(), Streams: make([]Stream, d.Length(wire.MaxMembers, 2))}
	for i := range s.Streams {
		stream := &s.Streams[i]
		if stream.Length = d.Uvarint(); stream.Length > 0 {
			d.Fill(stream.Hash[:])
		}
		for range d.Length(maxOpen, 1) {
			stream.Open = append(stream.Open, readClaims(d))
		}
	}
	d.Fill(s.Signature[:])
	if err := d.Finish(); err != nil {
		return nil, err
	}
	s.measure(data[:len(data)-len(s.Signature)])
	return s, nil
}

// readClaims refuses a value that is named twice, which would count twice.
func readClaims(d *wire.Decoder) (claims []protocol.Claim) {
	for range d.Count(protocol.MaxClaims) {
		flags := d.Count(echoFlag | readyFlag)
		claim := protocol.Claim{Echo: flags&echoFlag != 0, Ready: flags&readyFlag != 0}
		if d.Fill(claim.Digest[:]); flags == 0 || slices.ContainsFunc(claims, func(c protocol.Claim) bool { return c.Digest == claim.Digest }) {
			d.Fail()
		}
		claims = append(claims, claim)
	}
	return claims
}
