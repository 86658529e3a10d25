package clusterfile

import (
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

var rosterFormat = textfile.Format{Kind: "roster", Version: cluster.LatestVersion}

// LoadRoster reads a roster file. Its errors name the file.
func LoadRoster(path string) (*cluster.Roster, error) {
	return textfile.Load(path, maxFileBytes, ParseRoster)
}

// LoadEither reads a cluster file or a roster file, and returns nil for the other.
func LoadEither(path string) (c *cluster.Cluster, roster *cluster.Roster, err error) {
	c, err = textfile.Load(path, maxFileBytes, func(text string) (*cluster.Cluster, error) {
		if !rosterFormat.Claims(text) {
			return Parse(text)
		}
		roster, err = ParseRoster(text)
		return nil, err
	})
	return c, roster, err
}

// ParseRoster reads the text of a roster file.
func ParseRoster(text string) (*cluster.Roster, error) {
	var file rosterFile
	if err := rosterFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	spec, err := file.founding()
	if err != nil {
		return nil, err
	}
	return cluster.NewRoster(spec)
}

// EncodeRoster is the text of the roster file.
func EncodeRoster(r *cluster.Roster) []byte {
	spec := r.Spec()
	text := "# A cluster that waits for its seed. Nothing in it is secret.\n" + rosterFormat.At(spec.Version).Heading()
	return appendRoster([]byte(text), &spec)
}
