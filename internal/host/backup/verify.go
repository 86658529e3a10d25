package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// Verify reads all of a backup, or of a stopped member's store. It changes nothing.
func Verify(ctx context.Context, dir string) (Summary, error) {
	if isBackup(dir) {
		summary, _, err := verifyBackup(ctx, dir)
		return summary, err
	}
	h, err := home.Load(dir)
	if err != nil {
		return Summary{}, err
	}
	summary, err := inspect(ctx, h.Cluster, h.Self, h.StoreDir())
	if errors.Is(err, store.ErrLocked) {
		err = fmt.Errorf("the store in %s is %w: a running member checks its files by itself; stop it first, or take a backup, which is checked too", h.StoreDir(), store.ErrLocked)
	} else if errors.Is(err, store.ErrDamaged) {
		err = fmt.Errorf("the store in %s is %w (%s)\nIf that is in a .bodies file, keep the store, which holds the member's votes, and run the member: it fetches such bodies anew.\n"+
			"Otherwise move the store away, and use `wcast restore` or `wcast rejoin`", h.StoreDir(), store.ErrDamaged, store.Damage(err))
	}
	return summary, err
}

func isBackup(dir string) bool {
	return !has(dir, home.KeyFile) && (has(dir, labelFile) || has(dir, sumsFile))
}

func has(dir, name string) bool {
	_, err := os.Lstat(filepath.Join(dir, name))
	return err == nil
}

func verifyBackup(ctx context.Context, dir string) (Summary, *cluster.Cluster, error) {
	// A later version may be summed in another way.
	l, labelErr := textfile.Load(filepath.Join(dir, labelFile), maxLabelBytes, func(text string) (l label, err error) {
		err = json.Unmarshal([]byte(text), &l)
		return l, err
	})
	if l.Version > version {
		return Summary{}, nil, fmt.Errorf("the backup in %s has version %d, and this program reads version %d; use the release that took it, or a later one", dir, l.Version, version)
	}
	if err := checkSums(ctx, dir); err != nil {
		return Summary{}, nil, err
	}
	c, err := clusterfile.Load(filepath.Join(dir, home.ClusterFile))
	if err = errors.Join(labelErr, err); err != nil {
		return Summary{}, nil, err
	}
	member, listed := c.Index(l.Member)
	if !listed {
		return Summary{}, nil, damaged(dir, "its cluster has no member "+textfile.Quote(l.Member))
	}
	summary, err := inspect(ctx, c, member, filepath.Join(dir, home.StoreName))
	if errors.Is(err, store.ErrDamaged) {
		err = damaged(dir, store.Damage(err))
	}
	summary.Taken = l.Taken
	return summary, c, err
}

// inspect checks a store's files, and then what they say.
func inspect(ctx context.Context, c *cluster.Cluster, member int, dir string) (_ Summary, err error) {
	s, err := store.Open(dir, store.Owner{ClusterID: c.ID(), Key: c.Members[member].Key}, store.Options{ReadOnly: true})
	if err != nil {
		return Summary{}, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if err := s.Inspect(ctx); err != nil {
		return Summary{}, err
	}
	total, err := checkContents(ctx, c, s)
	if err != nil && ctx.Err() == nil && !errors.Is(err, archive.ErrOtherHistory) {
		return Summary{}, s.Condemn(err)
	}
	floor, _ := archive.FindFloor(s) // checkContents has read it
	return Summary{Member: c.Members[member].Name, Messages: total.Messages, Pruned: floor.Messages, Instances: total.Instances, Bytes: s.Usage().Bytes}, err
}
