// Package clusterfile reads and writes the files that carry a cluster: the cluster
// file itself, the cards and the roster of a ceremony, and changes.
package clusterfile

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// maxFileBytes holds the largest genesis, in base64, even when saved as UTF-16.
const maxFileBytes = 3 * cluster.MaxGenesisBytes

var clusterFormat = textfile.Format{Kind: "cluster", Version: laterVersion}

// specFile is what a roster and the cluster files of all epochs have in common.
type specFile struct {
	textfile.Heading
	paramsFile
	Created any `toml:"created"`
	Genesis struct {
		Data string `toml:"data"`
	} `toml:"genesis,omitempty"`
}

// rosterFile is all of a founding cluster file but its seed.
type rosterFile struct {
	specFile
	Members []memberFile `toml:"members"`
}

type clusterFile struct {
	rosterFile
	Seed string `toml:"seed"`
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
	if textfile.VersionOf(text) == laterVersion {
		return parseLater(text)
	}
	var file clusterFile
	if err := clusterFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	spec, err := file.founding()
	if err != nil {
		return nil, err
	}
	if err := parseHash("seed", file.Seed, &spec.Seed); err != nil {
		return nil, err
	}
	return cluster.New(spec)
}

func (f *rosterFile) founding() (cluster.Spec, error) {
	var members []cluster.Member
	for i, listed := range f.Members {
		member, err := listed.member()
		if members = append(members, member); err != nil {
			return cluster.Spec{}, fmt.Errorf("%s: %w", cluster.Entry(members, i), err)
		}
	}
	return f.spec(members)
}

func (f *specFile) spec(members []cluster.Member) (cluster.Spec, error) {
	spec := cluster.Spec{Version: int(f.Version), Members: members}
	var err error
	if spec.Created, spec.Zoneless, err = f.created(); err != nil {
		return cluster.Spec{}, err
	}
	if spec.Params, err = f.params(); err != nil {
		return cluster.Spec{}, err
	}
	// Validating now keeps New from reading a written zero as "the default".
	if err := spec.Validate(spec.Present()); err != nil {
		return cluster.Spec{}, err
	}
	spec.Genesis, err = base64.StdEncoding.DecodeString(unwrap(f.Genesis.Data))
	if err != nil {
		return cluster.Spec{}, fmt.Errorf("genesis: %w; restore the file from a good copy", err)
	}
	return spec, nil
}

func (f memberFile) member() (cluster.Member, error) {
	member := cluster.Member{Name: strings.TrimSpace(f.Name), Address: strings.TrimSpace(f.Address)}
	_, addressError := cluster.ParseAddress(member.Address)
	var err error
	member.Key, err = parseKey(f.Key)
	return member, cmp.Or(addressError, err)
}

func parseKey(text string) (identity.PublicKey, error) {
	key, err := identity.ParsePublicKey(text)
	if err != nil {
		err = fmt.Errorf("key: %w; copy it again from its owner", err)
	}
	return key, err
}
