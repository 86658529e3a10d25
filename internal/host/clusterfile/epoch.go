package clusterfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// laterVersion is that of a cluster file of any epoch but the first. A release that
// knows no epochs refuses it by that number.
const laterVersion = 3

// laterFile is a cluster file with a past.
type laterFile struct {
	specFile
	Seed    string        `toml:"seed"`
	Epoch   epochFile     `toml:"epoch"`
	Members []laterMember `toml:"members"`
}

type epochFile struct {
	Number uint64 `toml:"number"`
	// ID follows from the rest. An edit would otherwise pass unseen, as the
	// cluster's ID is only copied here.
	ID              string   `toml:"id"`
	ClusterID       string   `toml:"cluster_id"`
	FoundingVersion int      `toml:"founding_version"`
	Previous        string   `toml:"previous"`
	Decision        string   `toml:"decision"`
	Base            string   `toml:"base,omitempty"`
	MessageCeiling  int      `toml:"message_ceiling"`
	RetiredKeys     []string `toml:"retired_keys,omitempty"`
}

type laterMember struct {
	Name    string `toml:"name"`
	Address string `toml:"address,omitempty"`
	Key     string `toml:"key"`
	Joined  uint64 `toml:"joined,omitempty"`
	Keyed   uint64 `toml:"keyed,omitempty"`
	Left    uint64 `toml:"left,omitempty"`
	Heir    string `toml:"heir,omitempty"`
}

func parseLater(text string) (*cluster.Cluster, error) {
	var file laterFile
	if err := clusterFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	members, err := file.members()
	if err != nil {
		return nil, err
	}
	spec, err := file.spec(members)
	if err != nil {
		return nil, err
	}
	var id [32]byte
	spec.Version = file.Epoch.FoundingVersion
	err = cmp.Or(parseHash("seed", file.Seed, &spec.Seed), parseHash("id", file.Epoch.ID, &id), file.Epoch.fill(&spec.Lineage))
	if err != nil {
		return nil, err
	}
	c, err := cluster.New(spec)
	if err != nil {
		return nil, err
	}
	if c.EpochID() != id {
		return nil, errors.New("its content does not fit the id in [epoch], so more than an address was edited; copy the file again, and alter a cluster with wcast change")
	}
	return c.WithOpening(parseOpening(text)), nil
}

func (f *epochFile) fill(l *cluster.Lineage) error {
	l.Epoch, l.Ceiling = wire.Epoch(f.Number), f.MessageCeiling
	err := cmp.Or(cluster.CheckRange("the epoch's number", f.Number, 1, uint64(^wire.Epoch(0))),
		parseHash("cluster_id", f.ClusterID, &l.ClusterID), parseHash("previous", f.Previous, &l.Previous), parseHash("decision", f.Decision, &l.Decision))
	if f.Base != "" {
		err = cmp.Or(err, parseHash("base", f.Base, &l.Base))
	}
	for _, text := range f.RetiredKeys {
		key, keyError := parseKey(text)
		l.Retired, err = append(l.Retired, key), cmp.Or(err, keyError)
	}
	return err
}

func (f *laterFile) members() (members []cluster.Member, err error) {
	if err := cluster.CheckRange("members", len(f.Members), 1, wire.MaxMembers); err != nil {
		return nil, err
	}
	for i, listed := range f.Members {
		member, err := listed.member(f)
		if members = append(members, member); err != nil {
			return nil, fmt.Errorf("%s: %w", cluster.Entry(members, i), err)
		}
	}
	return members, nil
}

func (f laterMember) member(file *laterFile) (m cluster.Member, err error) {
	m = cluster.Member{
		Name: strings.TrimSpace(f.Name), Address: strings.TrimSpace(f.Address),
		Joined: wire.Epoch(f.Joined), Keyed: wire.Epoch(cmp.Or(f.Keyed, f.Joined)), Left: wire.Epoch(f.Left),
	}
	if max(f.Joined, f.Keyed, f.Left) > file.Epoch.Number {
		return m, errors.New("it names an epoch after this file's")
	}
	if f.Heir != "" || f.Left != 0 {
		heir := slices.IndexFunc(file.Members, func(other laterMember) bool { return strings.TrimSpace(other.Name) == strings.TrimSpace(f.Heir) })
		if heir < 0 {
			return m, fmt.Errorf("its heir is %s, which is not listed", textfile.Quote(f.Heir))
		}
		m.Heir = wire.MemberID(heir)
	}
	if f.Left != 0 {
		m.Address = ""
	}
	m.Key, err = parseKey(f.Key)
	return m, err
}

func parseHash(name, text string, hash *[32]byte) error {
	if err := identity.ParseHex(hash[:], text); err != nil {
		return fmt.Errorf("%s: %w; copy it again from another member's file", name, err)
	}
	return nil
}

func appendEpoch(text []byte, c *cluster.Cluster) []byte {
	text = fmt.Appendf(text, "\n[epoch]\nnumber = %d\nid = \"%x\"\ncluster_id = \"%x\"\nfounding_version = %d\nprevious = \"%x\"\ndecision = \"%x\"\n",
		c.Epoch, c.EpochID(), c.ID(), c.Version, c.Previous, c.Decision)
	if c.Base != [32]byte{} {
		text = fmt.Appendf(text, "base = \"%x\"\n", c.Base)
	}
	text = fmt.Appendf(text, "message_ceiling = %d\n", c.Ceiling)
	if len(c.Retired) == 0 {
		return text
	}
	text = append(text, "retired_keys = [\n"...)
	for _, key := range c.Retired {
		text = fmt.Appendf(text, "  %q,\n", key)
	}
	return append(text, "]\n"...)
}

// appendPast adds what changes have done to a member, which is nothing in epoch 0.
func appendPast(text []byte, m cluster.Member, all []cluster.Member) []byte {
	if m.Joined != 0 {
		text = fmt.Appendf(text, "joined = %d\n", m.Joined)
	}
	if m.Keyed != m.Joined {
		text = fmt.Appendf(text, "keyed = %d\n", m.Keyed)
	}
	if m.Left != 0 {
		text = fmt.Appendf(text, "left = %d\nheir = %q\n", m.Left, all[m.Heir].Name)
	}
	return text
}
