package receipt

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// ErrOutdated refuses a receipt that may have been good before a change of the cluster.
var ErrOutdated = errors.New("the receipt needs renewing")

// Verify returns a receipt that proves its claim to someone who trusts c. It goes
// from c through the receipt's later certificates, and takes no keys older than those.
func Verify(c *cluster.Cluster, file []byte) (*Receipt, error) {
	r, err := Decode(file)
	if err != nil {
		return nil, err
	}
	if id := c.ID(); !strings.EqualFold(r.ClusterID, hex.EncodeToString(id[:])) {
		return nil, fmt.Errorf("it is of the cluster %.16s, and the cluster file of %x", textfile.Printable(r.ClusterID), id[:8])
	}
	for _, cert := range r.Certificates {
		if cert.Epoch <= c.Epoch {
			continue
		}
		if c, err = cert.follow(c); errors.Is(err, cluster.ErrOutdated) {
			return nil, fmt.Errorf("its certificates do not reach back to the cluster file's epoch; check it with a file of epoch %d or later", cert.Epoch)
		} else if err != nil {
			return nil, fmt.Errorf("its certificate of epoch %d is false: %w", cert.Epoch, err)
		}
	}
	if err := r.checkSignatures(c); err != nil {
		return nil, err
	}
	return r, nil
}

// VerifyMessage is Verify for a receipt that must be of a message.
func VerifyMessage(c *cluster.Cluster, file []byte) (*Message, error) {
	r, err := Verify(c, file)
	if err != nil {
		return nil, err
	}
	if r.Message == nil {
		return nil, errors.New("it is the receipt of a payment, and not of a message")
	}
	return r.Message, nil
}

func (cert *certificate) follow(c *cluster.Cluster) (*cluster.Cluster, error) {
	h := cluster.Handover{State: cert.State, Change: cert.Change, Round: cert.Round}
	if copy(h.Cut[:], cert.Cut); len(cert.Cut) != len(h.Cut) {
		return nil, errors.New("its cut is no hash")
	}
	for _, s := range cert.Commits {
		commit, _ := s.numbered(c)
		h.Commits = append(h.Commits, commit)
	}
	next, err := c.Accept(h)
	if err == nil && next.Epoch != cert.Epoch {
		return nil, fmt.Errorf("it begins epoch %d", next.Epoch)
	}
	return next, err
}

// numbered gives an unknown signer a number that is nobody's, and a malformed
// signature bytes that fit nothing.
func (s signature) numbered(c *cluster.Cluster) (_ cluster.Signature, known bool) {
	numbered := cluster.Signature{Member: wire.MaxMembers}
	index, known := c.Index(s.Member)
	if known {
		numbered.Member = wire.MemberID(index)
	}
	if len(s.Signature) == len(numbered.Signature) {
		numbered.Signature = identity.Signature(s.Signature)
	}
	return numbered, known
}

func (r *Receipt) checkSignatures(c *cluster.Cluster) error {
	claim, seen, good := []byte(r.Claim()), map[string]bool{}, 0
	for _, listed := range r.Signatures {
		s, known := listed.numbered(c)
		switch {
		case !known && r.Epoch > c.Epoch:
			return fmt.Errorf("it is signed by %s, who is no member in epoch %d, and no certificate leads on; check it with a cluster file of epoch %d", textfile.Quote(listed.Member), c.Epoch, r.Epoch)
		case !known:
			return fmt.Errorf("it is signed by %s, who is no member", textfile.Quote(listed.Member))
		case seen[listed.Member]:
			return fmt.Errorf("%s has signed it twice", listed.Member)
		case c.Keyring().Verify(int(s.Member), Domain, claim, s.Signature):
			good++
		case max(c.Members[s.Member].Keyed, c.Members[s.Member].Left) <= r.Epoch:
			return fmt.Errorf("the signature of %s does not fit, so the receipt was altered or forged", listed.Member)
		}
		seen[listed.Member] = true
	}
	switch {
	case good > c.Faults:
		return nil
	case r.Epoch < c.Epoch:
		return fmt.Errorf("%w: it is from epoch %d, and has %d of the %d signatures that it needs by the keys of epoch %d; ask any member for it again", ErrOutdated, r.Epoch, good, c.Faults+1, c.Epoch)
	}
	return fmt.Errorf("it has %d of the %d signatures that it needs", good, c.Faults+1)
}
