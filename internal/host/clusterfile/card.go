package clusterfile

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	cardDomain   = "card"
	maxCardBytes = 64 << 10
)

var (
	cardFormat = textfile.Format{Kind: "card", Version: 1}
	// noCluster stands for the ID in a card, which is older than its cluster.
	noCluster [32]byte
)

type cardFile struct {
	textfile.Heading
	memberFile
	Signature string `toml:"signature"`
}

// NewCard is the text of a card: a member's public part, for a ceremony. Its
// signature shows that the key's owner chose this name and address. It does not
// show who that owner is.
func NewCard(name, address string, key *identity.PrivateKey) ([]byte, error) {
	_, addressError := cluster.ParseAddress(address)
	if err := cmp.Or(cluster.CheckName(name), addressError); err != nil {
		return nil, err
	}
	member := cluster.Member{Name: name, Address: address, Key: key.Public()}
	text := []byte("# One member's public part. Nothing in it is secret.\n" + cardFormat.Heading())
	signature := key.Sign(cardDomain, noCluster, signedFields(member))
	return fmt.Appendf(appendMember(text, member), "signature = \"%x\"\n", signature), nil
}

// LoadCard reads a card. Its errors name the file.
func LoadCard(path string) (cluster.Member, error) {
	return textfile.Load(path, maxCardBytes, ParseCard)
}

// ParseCard reads the text of a card, and checks its key and signature.
func ParseCard(text string) (cluster.Member, error) {
	var file cardFile
	if err := cardFormat.Decode(text, &file); err != nil {
		return cluster.Member{}, err
	}
	member, err := file.member()
	if err := cmp.Or(cluster.CheckName(member.Name), err); err != nil {
		return cluster.Member{}, err
	}
	if err := member.Key.Check(); err != nil {
		return cluster.Member{}, fmt.Errorf("the key is weak or mistyped: %w; ask its owner for the card again", err)
	}
	var signature identity.Signature
	if identity.ParseHex(signature[:], file.Signature) != nil || !member.Key.Verify(cardDomain, noCluster, signedFields(member), signature) {
		return cluster.Member{}, errors.New("the signature does not match, so the card was changed after it was made; ask its owner for it again")
	}
	return member, nil
}

func signedFields(m cluster.Member) []byte {
	return append(wire.AppendBytes(wire.AppendBytes(nil, []byte(m.Name)), []byte(m.Address)), m.Key[:]...)
}
