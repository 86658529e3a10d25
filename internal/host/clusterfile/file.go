// Package clusterfile reads and writes the files that carry a cluster: the cluster
// file itself, and the cards and the roster of a ceremony.
package clusterfile

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/witness"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// maxFileBytes holds the largest genesis, in base64, even when saved as UTF-16.
const maxFileBytes = 3 * cluster.MaxGenesisBytes

var clusterFormat = textfile.Format{Kind: "cluster", Version: cluster.LatestVersion}

// rosterFile is all of a cluster file but its seed.
type rosterFile struct {
	textfile.Heading
	Created         any            `toml:"created"`
	Protocol        string         `toml:"protocol"`
	Rounds          *int           `toml:"rounds,omitempty"`
	Faults          int            `toml:"faults"`
	Window          int            `toml:"window"`
	MaxMessageBytes int            `toml:"max_message_bytes"`
	CorruptionTime  string         `toml:"corruption_time"`
	Witnesses       *witnessesFile `toml:"witnesses,omitempty"`
	Members         []memberFile   `toml:"members"`
	Genesis         struct {
		Data string `toml:"data"`
	} `toml:"genesis,omitempty"`
}

type clusterFile struct {
	rosterFile
	Seed string `toml:"seed"`
}

type witnessesFile struct {
	Rule           string `toml:"rule"`
	W              int    `toml:"w"`
	V              int    `toml:"v"`
	K              int    `toml:"k"`
	Dims           int    `toml:"dims"`
	Side           int    `toml:"side"`
	Lanes          int    `toml:"lanes"`
	Histories      int    `toml:"histories"`
	SecretInterval string `toml:"secret_interval"`
	RevealDelay    uint64 `toml:"reveal_delay"`
	WitnessReveal  bool   `toml:"witness_reveal"`
	Dealing        string `toml:"dealing,omitempty"`
}

type memberFile struct {
	Name    string `toml:"name"`
	Address string `toml:"address"`
	Key     string `toml:"key"`
}

// Load reads a cluster file. Its errors name the file.
func Load(path string) (*cluster.Cluster, error) {
	return textfile.Load(path, maxFileBytes, Parse)
}

// Parse reads the text of a cluster file.
func Parse(text string) (*cluster.Cluster, error) {
	var file clusterFile
	if err := clusterFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	spec, err := file.spec()
	if err != nil {
		return nil, err
	}
	if err := identity.ParseHex(spec.Seed[:], file.Seed); err != nil {
		return nil, fmt.Errorf("seed: %w; copy it again from another member's file", err)
	}
	return cluster.New(spec)
}

func (f *rosterFile) spec() (cluster.Spec, error) {
	spec := cluster.Spec{Version: int(f.Version)}
	var err error
	if spec.Created, spec.Zoneless, err = f.created(); err != nil {
		return cluster.Spec{}, err
	}
	if spec.Params, err = f.params(); err != nil {
		return cluster.Spec{}, err
	}
	// Validating now keeps New from reading a written zero as "the default".
	if err := spec.Validate(len(f.Members)); err != nil {
		return cluster.Spec{}, err
	}
	for i, listed := range f.Members {
		member, err := listed.member()
		spec.Members = append(spec.Members, member)
		if err != nil {
			return cluster.Spec{}, fmt.Errorf("%s: %w", cluster.Entry(spec.Members, i), err)
		}
	}
	spec.Genesis, err = base64.StdEncoding.DecodeString(strings.Join(strings.Fields(f.Genesis.Data), ""))
	if err != nil {
		return cluster.Spec{}, fmt.Errorf("genesis: %w; restore the file from a good copy", err)
	}
	return spec, nil
}

func (f *rosterFile) params() (p cluster.Params, err error) {
	p = cluster.Params{Faults: f.Faults, Protocol: cluster.Protocol(fold(f.Protocol)), Window: f.Window, MaxMessageBytes: f.MaxMessageBytes}
	p.CorruptionTime, err = parseDuration("corruption_time", f.CorruptionTime)
	if f.Rounds != nil {
		p.Rounds = *f.Rounds
		err = cmp.Or(err, cluster.CheckRange("rounds", p.Rounds, 1, 2))
	}
	w := f.Witnesses
	switch {
	case err != nil:
		return p, err
	case w == nil && p.Protocol == cluster.WBB:
		return p, errors.New(`protocol "wbb" needs a [witnesses] section; wcast init --protocol wbb writes one`)
	case w != nil && p.Protocol == cluster.Bracha:
		return p, errors.New(`protocol "bracha" has no witnesses; remove the [witnesses] section, or use "wbb"`)
	case w == nil:
		return p, nil
	}
	p.Witnesses = witness.Params{
		Rule: witness.Rule(fold(w.Rule)), W: w.W, V: w.V, K: w.K,
		Dims: w.Dims, Side: w.Side, Lanes: w.Lanes, Histories: w.Histories,
	}
	p.RevealDelay, p.WitnessReveal, p.Dealing = w.RevealDelay, w.WitnessReveal, cluster.Dealing(fold(w.Dealing))
	p.SecretInterval, err = parseDuration("secret_interval", w.SecretInterval)
	return p, err
}

func (f memberFile) member() (cluster.Member, error) {
	member := cluster.Member{Name: strings.TrimSpace(f.Name), Address: strings.TrimSpace(f.Address)}
	_, addressError := cluster.ParseAddress(member.Address)
	var err error
	if member.Key, err = identity.ParsePublicKey(f.Key); err != nil {
		err = fmt.Errorf("key: %w; copy it again from its owner", err)
	}
	return member, cmp.Or(addressError, err)
}

func parseDuration(name, text string) (time.Duration, error) {
	duration, err := time.ParseDuration(fold(text))
	if err != nil {
		return 0, fmt.Errorf(`%s is %s, which is not a duration; write it like "48h", "1m30s" or "250ms"`, name, textfile.Quote(text))
	}
	return duration, nil
}

func fold(word string) string { return strings.ToLower(strings.TrimSpace(word)) }
