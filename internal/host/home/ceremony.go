package home

import (
	"math"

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
