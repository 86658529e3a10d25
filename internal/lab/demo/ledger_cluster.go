package demo

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/ledger"
)

// network is the running members, each with its ledger.
type network struct {
	nodes   []*witnesscast.Node
	ledgers []*ledger.Ledger
	closers []func() error
}

func memberName(i int) string { return fmt.Sprint("m", i) }

func (n *network) start(cfg LedgerConfig, balances map[ledger.Address]uint64) error {
	var members []witnesscast.Member
	var names []string
	var listeners []net.Listener
	for i := range cfg.Members {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		n.closers = append(n.closers, func() error { _ = listener.Close(); return nil })
		listeners, names = append(listeners, listener), append(names, memberName(i))
		members = append(members, witnesscast.Member{Name: names[i], Address: listener.Addr().String()})
	}
	genesis, err := ledger.Genesis(balances, names)
	if err != nil {
		return err
	}
	settings, dir := witnesscast.ClusterConfig{Faults: cfg.Faults, Protocol: cfg.Protocol, Rounds: cfg.Rounds, Genesis: genesis}, filepath.Join(cfg.Dir, "cluster")
	if cfg.Faults == 0 {
		settings.Faults = -1
	}
	if _, err := witnesscast.CreateCluster(dir, members, settings); err != nil {
		return err
	}
	for i := range cfg.Members {
		if err := n.open(filepath.Join(dir, names[i]), listeners[i]); err != nil {
			return err
		}
	}
	return nil
}

func (n *network) open(dir string, listener net.Listener) error {
	node, err := witnesscast.Open(witnesscast.Config{Dir: dir, Listener: listener})
	if err != nil {
		return err
	}
	n.nodes, n.closers = append(n.nodes, node), append(n.closers, node.Close)
	l, err := ledger.Open(node, filepath.Join(dir, "ledger"))
	if err != nil {
		return err
	}
	n.ledgers, n.closers = append(n.ledgers, l), append(n.closers, l.Close)
	return nil
}

func (n *network) close() (err error) {
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
