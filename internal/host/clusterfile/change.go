package clusterfile

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const maxChangeBytes = 16 << 20

var changeFormat = textfile.Format{Kind: "change", Version: 1}

// Change is a change that makes sense, and whose signatures are all good.
//
// Its file holds the epoch that it starts from, and that epoch's ID is signed. So
// all that can be said of a Change is covered by a signature on it.
type Change struct {
	cluster.Change
	// Neither epoch has the genesis, nor an address that is not signed. After's
	// EpochID is not the real one, which takes in the cut.
	Before, After *cluster.Cluster
}

// NewChange checks a change against the epoch that it names as its base.
func NewChange(base *cluster.Cluster, change cluster.Change) (*Change, error) {
	before, err := cluster.DecodeOutline(base.AppendOutline(nil))
	if err != nil {
		return nil, err
	}
	return checked(before, change)
}

func checked(before *cluster.Cluster, change cluster.Change) (*Change, error) {
	// After a checkpoint the base's ID is only quoted, and so vouches for nothing.
	if before.EpochID() != change.Base || change.Checkpoint {
		return nil, errors.New("the cluster in [base] is not the one that its id names, so the file was damaged or altered; ask for it again")
	}
	after, err := before.Preview(change)
	if err != nil {
		return nil, err
	}
	if _, err := before.Signers(change); err != nil {
		return nil, fmt.Errorf("%w; take a copy that was not altered, or have the change signed again", err)
	}
	change.Params = after.Params
	return &Change{change, before, after}, nil
}

type changeFile struct {
	textfile.Heading
	paramsFile
	Add     []memberFile `toml:"add,omitempty"`
	Replace []memberFile `toml:"replace,omitempty"`
	Remove  []struct {
		Name string `toml:"name"`
		Heir string `toml:"heir"`
	} `toml:"remove,omitempty"`
	Signatures []signatureFile `toml:"signatures,omitempty"`
	Base       struct {
		ID      string `toml:"id"`
		Cluster string `toml:"cluster"`
	} `toml:"base"`
}

type signatureFile struct {
	Member    string `toml:"member"`
	Signature string `toml:"signature"`
}

// LoadChange reads a change file. Its errors name the file.
func LoadChange(path string) (*Change, error) {
	return textfile.Load(path, maxChangeBytes, ParseChange)
}

// ParseChange reads the text of a change file.
func ParseChange(text string) (*Change, error) {
	var file changeFile
	if err := changeFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	before, err := parseOutline(file.Base.Cluster)
	if err != nil {
		return nil, fmt.Errorf("the cluster in [base] is damaged (%w); ask for the file again", err)
	}
	var change cluster.Change
	var errs [5]error
	change.Params, errs[0] = file.params()
	change.Add, errs[1] = parseCards("add", file.Add)
	change.Replace, errs[2] = parseCards("replace", file.Replace)
	change.Signatures, errs[3] = parseSignatures(before, file.Signatures)
	errs[4] = parseHash("id", unwrap(file.Base.ID), &change.Base)
	if err := cmp.Or(errs[:]...); err != nil {
		return nil, err
	}
	for _, removal := range file.Remove {
		change.Remove = append(change.Remove, cluster.Removal{Name: strings.TrimSpace(removal.Name), Heir: strings.TrimSpace(removal.Heir)})
	}
	read, err := checked(before, change)
	if err != nil {
		return nil, err
	}
	// A written zero must not pass for "the default".
	if err := change.Params.Validate(read.After.Size()); err != nil {
		return nil, err
	}
	return read, nil
}

func parseOutline(text string) (*cluster.Cluster, error) {
	outline, err := base64.StdEncoding.DecodeString(unwrap(text))
	if err != nil {
		return nil, err
	}
	return cluster.DecodeOutline(outline)
}

func parseCards(section string, listed []memberFile) (cards []cluster.Card, _ error) {
	for i, entry := range listed {
		entry.Key = unwrap(entry.Key)
		m, err := entry.member()
		if err = cmp.Or(cluster.CheckName(m.Name), err); err != nil {
			return nil, fmt.Errorf("entry %d of [[%s]]: %w", i+1, section, err)
		}
		cards = append(cards, cluster.Card{Name: m.Name, Address: m.Address, Key: m.Key})
	}
	return cards, nil
}

func parseSignatures(before *cluster.Cluster, listed []signatureFile) (signatures []cluster.Signature, _ error) {
	for _, entry := range listed {
		member, known := before.Index(strings.TrimSpace(entry.Member))
		if !known {
			return nil, fmt.Errorf("one signature is given as that of %s, which is no member; remove it", textfile.Quote(entry.Member))
		}
		s := cluster.Signature{Member: wire.MemberID(member)}
		if err := identity.ParseHex(s.Signature[:], unwrap(entry.Signature)); err != nil {
			return nil, fmt.Errorf("the signature of %s: %w; ask for it again", before.Members[member].Name, err)
		}
		signatures = append(signatures, s)
	}
	return signatures, nil
}

// Encode is the text of the change file. Its lines are too short for a mail program
// to break them.
func (c *Change) Encode() []byte {
	text := []byte("# A change to a cluster. Nothing in it is secret. Comments are not\n# signed, so go by what wcast change show says.\n" + changeFormat.Heading())
	text = appendParams(append(text, "\n# All parameters, as they will be.\n"...), &c.Params, laterVersion)
	text = appendCards(appendCards(text, "add", c.Add), "replace", c.Replace)
	for _, removal := range c.Remove {
		text = fmt.Appendf(text, "\n[[remove]]\nname = %q\nheir = %q\n", removal.Name, removal.Heir)
	}
	for _, s := range c.Signatures {
		text = fmt.Appendf(text, "\n[[signatures]]\nmember = %q\n", c.Before.Members[s.Member].Name)
		text = appendWrapped(text, "signature", fmt.Appendf(nil, "%x", s.Signature[:]))
	}
	text = fmt.Appendf(text, "\n# The epoch that it starts from.\n[base]\nid = \"%x\"\n", c.Base)
	return appendWrapped(text, "cluster", base64.StdEncoding.AppendEncode(nil, c.Before.AppendOutline(nil)))
}

func appendCards(text []byte, section string, cards []cluster.Card) []byte {
	for _, card := range cards {
		text = fmt.Appendf(text, "\n[[%s]]\nname = %q\naddress = %q\n", section, card.Name, card.Address)
		text = appendWrapped(text, "key", []byte(card.Key.String()))
	}
	return text
}

func appendWrapped(text []byte, key string, value []byte) []byte {
	const columns = 64
	text = fmt.Appendf(text, "%s = '''\n", key)
	for line := range slices.Chunk(value, columns) {
		text = append(append(text, line...), '\n')
	}
	return append(text, "'''\n"...)
}

func unwrap(text string) string { return strings.Join(strings.Fields(text), "") }
