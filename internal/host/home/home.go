// Package home makes and reads a member's directory, which holds all that the
// member needs: the cluster file, its key, its settings and its store.
package home

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// The names in a member's directory.
const (
	ClusterFile  = "cluster.toml"
	KeyFile      = "member.key"
	SettingsFile = "node.toml"
	CardFile     = "card.toml" // only after a ceremony
	StoreName    = "store"
)

// Home is a member's directory, read and checked.
type Home struct {
	Dir      string
	Cluster  *cluster.Cluster
	Self     int
	Key      *identity.PrivateKey
	Settings Settings
}

// DirOf gives the directory of a public Node, whose package sets it.
var DirOf func(public any) string

// Load reads everything but the store. Without node.toml, the defaults apply.
func Load(dir string) (*Home, error) {
	if err := checkIsMember(dir); err != nil {
		return nil, err
	}
	h := &Home{Dir: dir}
	var err error
	if h.Cluster, err = clusterfile.Load(h.path(ClusterFile)); err != nil {
		return nil, err
	}
	if h.Settings, err = LoadSettings(dir); err != nil {
		return nil, err
	}
	if h.Key, err = h.Settings.loadKey(h.path(KeyFile)); err != nil {
		return nil, err
	}
	var listed bool
	if slices.Contains(h.Cluster.Retired, h.Key.Public()) {
		return nil, fmt.Errorf("%s was replaced by epoch %d, that of %s; run the member from the directory of its new key", h.path(KeyFile), h.Cluster.Epoch, h.path(ClusterFile))
	}
	if h.Self, listed = h.Cluster.IndexOfKey(h.Key.Public()); !listed {
		return nil, fmt.Errorf("%s is the key of no member in %s; one of the two files is from another cluster, so restore the right one", h.path(KeyFile), h.path(ClusterFile))
	}
	h.settleZone()
	if err := h.checkListeners(); err != nil {
		return nil, err
	}
	return h, nil
}

// settleZone keeps a member's cluster ID when its file has a time with no zone,
// and its machine's zone has changed. The store knows the ID that it ran under.
func (h *Home) settleZone() {
	if !h.Cluster.Zoneless {
		return
	}
	for reading := range clusterfile.Readings(h.Cluster) {
		owner := store.Owner{ClusterID: reading.ID(), Key: h.Key.Public()}
		if err := store.Check(h.StoreDir(), owner, store.Options{}); !errors.Is(err, store.ErrOtherOwner) {
			h.Cluster = reading
			return
		}
	}
}

// Name is this member's name.
func (h *Home) Name() string { return h.Cluster.Members[h.Self].Name }

// ListenAddress is where this member listens for its peers.
func (h *Home) ListenAddress() string {
	return cmp.Or(h.Settings.Listen, h.Cluster.Members[h.Self].Address)
}

// StoreDir is the directory of this member's store.
func (h *Home) StoreDir() string { return h.path(StoreName) }

// Owner is what the store must have been made for.
func (h *Home) Owner() store.Owner {
	return store.Owner{ClusterID: h.Cluster.ID(), Key: h.Key.Public()}
}

func (h *Home) path(name string) string { return filepath.Join(h.Dir, name) }

func (h *Home) checkListeners() error {
	peers, _ := cluster.ParseListenAddress(h.ListenAddress())
	api, _ := cluster.ParseListenAddress(h.Settings.API.Listen)
	if peers.Overlaps(api) {
		return fmt.Errorf("%s: api.listen is %s, but peers already use %s; give the API another port", h.path(SettingsFile), api, peers)
	}
	return nil
}

// LoadSettings reads node.toml alone.
func LoadSettings(dir string) (Settings, error) {
	settings, err := textfile.Load(filepath.Join(dir, SettingsFile), maxSettingsBytes, parseSettings)
	if errors.Is(err, fs.ErrNotExist) {
		return Settings{}.normalized(), nil
	}
	settings.API.resolve(dir)
	return settings, err
}

// checkIsMember tells apart the usual ways to name the wrong directory.
func checkIsMember(dir string) error {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; give a member's directory, as wcast init makes them", textfile.FileError(dir, err))
	case err != nil:
		return textfile.FileError(dir, err)
	case !info.IsDir():
		return fmt.Errorf("%s is a file; give the member's directory", dir)
	}
	hasCluster, hasKey := !missing(filepath.Join(dir, ClusterFile)), !missing(filepath.Join(dir, KeyFile))
	switch {
	case hasCluster && hasKey:
		return nil
	case hasKey:
		return fmt.Errorf("%s has a key but no %s; finish with wcast ceremony join, or after a change with wcast join, or copy that file from another member", dir, ClusterFile)
	}
	if inside := MembersIn(dir); len(inside) > 0 {
		return fmt.Errorf("%s holds a whole cluster; give one member's directory, such as %s", dir, inside[0])
	}
	if hasCluster {
		return fmt.Errorf("%s has no %s; if it is a member's directory, put back your own copy of that file: wcast backup leaves the key out, and a member cannot run with another", dir, KeyFile)
	}
	return fmt.Errorf("%s is not a member's directory: it has no %s and no %s; wcast init makes them", dir, ClusterFile, KeyFile)
}

// IsMember reports whether dir looks like a member's directory, sound or not.
func IsMember(dir string) bool {
	return exists(filepath.Join(dir, KeyFile)) || exists(filepath.Join(dir, SettingsFile))
}

// MembersIn lists the member directories directly inside dir.
func MembersIn(dir string) (members []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if inside := filepath.Join(dir, entry.Name()); IsMember(inside) {
			members = append(members, inside)
		}
	}
	return members
}

// exists and missing are both false where the system will not say.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func missing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}
