package home

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
)

// CreateKey begins a member's directory, for a ceremony: a new key, settings,
// and the card that the member hands to the others. It returns the card's text.
func CreateKey(dir, name, address string) ([]byte, error) {
	key := GenerateKey()
	card, err := clusterfile.NewCard(name, address, key)
	if err != nil {
		return nil, err
	}
	advertised, _ := cluster.ParseAddress(address)
	h := &Home{Dir: dir}
	var d draft
	d.vacant(h.path(KeyFile), h.path(ClusterFile))
	d.dir(dir, privateDir)
	d.file(h.path(KeyFile), encodeKey(key), privateFile)
	d.file(h.path(SettingsFile), SettingsFor(advertised).encode(), publicFile)
	d.file(h.path(CardFile), card, publicFile)
	if err := d.finish(); err != nil {
		return nil, err
	}
	return card, nil
}

// SettingsFor gives a member its first settings, with the API on the port after
// the peers'. A member that is reached from elsewhere listens on all interfaces,
// because its address may be a router's or a container host's.
func SettingsFor(advertised cluster.Address) Settings {
	api := cluster.Address{Host: "127.0.0.1", Port: advertised.Port + 1}
	if advertised.Port == math.MaxUint16 {
		api.Port = advertised.Port - 1
	}
	var settings Settings
	if advertised.Loopback() {
		api.Host = advertised.Host
	} else {
		settings.Listen = cluster.Address{Port: advertised.Port}.String()
	}
	settings.API.Listen = api.String()
	return settings.normalized()
}

// Join completes a directory that CreateKey began, with the cluster file and an
// empty store.
func Join(dir string, c *cluster.Cluster) (*Home, error) {
	key, err := LoadKey(filepath.Join(dir, KeyFile))
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w; give the directory that wcast ceremony key made", err)
	}
	if err != nil {
		return nil, err
	}
	h := &Home{Dir: dir, Cluster: c, Key: key}
	if exists(h.path(ClusterFile)) {
		return nil, fmt.Errorf("%s has joined a cluster already; after a lost disk use wcast rejoin, and for another cluster make a new key", dir)
	}
	if h.Self, err = h.findInRoster(); err != nil {
		return nil, err
	}
	if h.Settings, err = loadSettings(dir); err != nil {
		return nil, err
	}
	var d draft
	d.file(h.path(ClusterFile), clusterfile.Encode(c), publicFile)
	d.store(h)
	if err := d.finish(); err != nil {
		return nil, err
	}
	return h, nil
}

// findInRoster does not trust whoever gathered the cards to have copied ours.
func (h *Home) findInRoster() (int, error) {
	self, listed := h.Cluster.IndexOfKey(h.Key.Public())
	if !listed {
		return 0, fmt.Errorf("the roster does not list the key in %s; have it gathered again, with %s", h.Dir, h.path(CardFile))
	}
	card, err := clusterfile.LoadCard(h.path(CardFile))
	if errors.Is(err, fs.ErrNotExist) {
		return self, nil
	}
	if name := h.Cluster.Members[self].Name; err == nil && name != card.Name {
		err = fmt.Errorf("the roster lists this key as %q, but %s says %q; have it gathered again", name, h.path(CardFile), card.Name)
	}
	return self, err
}
