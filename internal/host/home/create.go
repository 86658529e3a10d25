package home

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// Create makes one member's directory, with an empty store. It overwrites
// nothing, and leaves nothing behind if it fails.
func Create(dir string, c *cluster.Cluster, key *identity.PrivateKey, settings Settings) error {
	var d draft
	d.member(dir, c, clusterfile.Encode(c), key, settings)
	return d.finish()
}

// Plan is a whole cluster whose keys are all made in one place.
type Plan struct {
	Spec     cluster.Spec // the members' keys, and a zero Seed, are yet to be drawn
	Settings []Settings   // by member
	Progress func()       // optional; called after each member
}

// CreateAll writes dir/cluster.toml and a directory for each member, as Create does.
func CreateAll(ctx context.Context, dir string, plan Plan) (*cluster.Cluster, error) {
	c, keys, err := drawKeysAndSeed(plan.Spec)
	if err != nil {
		return nil, err
	}
	var d draft
	d.vacant(filepath.Join(dir, ClusterFile))
	for _, member := range c.Members {
		d.vacant(filepath.Join(dir, member.Name))
	}
	d.dir(dir, publicDir)
	text := clusterfile.Encode(c)
	for i := 0; i < c.Size() && d.err == nil; i++ {
		d.member(filepath.Join(dir, c.Members[i].Name), c, text, keys[i], plan.Settings[i])
		d.err = cmp.Or(d.err, ctx.Err())
		if plan.Progress != nil {
			plan.Progress()
		}
	}
	d.file(filepath.Join(dir, ClusterFile), text, publicFile)
	if err := d.finish(); err != nil {
		return nil, err
	}
	return c, nil
}

func drawKeysAndSeed(spec cluster.Spec) (*cluster.Cluster, []*identity.PrivateKey, error) {
	spec.Members = slices.Clone(spec.Members)
	keys := make([]*identity.PrivateKey, len(spec.Members))
	for i := range keys {
		keys[i] = GenerateKey()
		spec.Members[i].Key = keys[i].Public()
	}
	if spec.Seed == [32]byte{} {
		spec.Seed = randomSeed()
	}
	c, err := cluster.New(spec)
	return c, keys, err
}

func (d *draft) member(dir string, c *cluster.Cluster, clusterText []byte, key *identity.PrivateKey, settings Settings) {
	h := &Home{Dir: dir, Cluster: c, Key: key, Settings: settings.normalized()}
	var listed bool
	if h.Self, listed = c.IndexOfKey(key.Public()); !listed {
		d.err = errors.New("the key belongs to no member of the cluster")
		return
	}
	if d.err = cmp.Or(h.Settings.validate(), h.checkListeners()); d.err != nil {
		return
	}
	d.dir(dir, privateDir)
	d.file(h.path(KeyFile), encodeKey(key), privateFile)
	d.file(h.path(SettingsFile), h.Settings.encode(), publicFile)
	d.file(h.path(ClusterFile), clusterText, publicFile)
	d.store(h)
}

// HasState reports whether the store's directory holds anything.
func (h *Home) HasState() bool { return len(h.storeFiles()) > 0 }

func (h *Home) storeFiles() (paths []string) {
	entries, _ := os.ReadDir(h.StoreDir())
	for _, entry := range entries {
		// A freshly formatted disk has the first, and a refused start may leave the second.
		if entry.Name() != "lost+found" && entry.Name() != store.LockFile {
			paths = append(paths, filepath.Join(h.StoreDir(), entry.Name()))
		}
	}
	return paths
}
