// Package released holds this tree to what its first release promised: that
// programs keep working, and that what they stored opens whole.
//
// The files beside the tests use the public API alone, because scripts/released.sh
// also compiles them into the release, to record what it writes and sees.
package released

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/audit"
	"github.com/witnesscast/witnesscast/ledger"
)

// Member is a node with both applications on it.
type Member struct {
	*witnesscast.Node
	Ledger  *ledger.Ledger
	Auditor *audit.Auditor
}

// Close stops the applications, and then the node.
func (m Member) Close() error {
	return errors.Join(m.Auditor.Close(), m.Ledger.Close(), m.Node.Close())
}

// Start opens the chosen members of the cluster in root, on free ports. The others
// are down: their ports stay taken, and silent, until stop has closed the members.
func Start(root string, chosen ...int) (members []Member, stop func() error, err error) {
	cluster, err := witnesscast.LoadCluster(filepath.Join(root, "cluster.toml"))
	if err != nil {
		return nil, nil, err
	}
	var listeners []net.Listener
	stop = func() (err error) {
		for _, member := range members {
			err = errors.Join(err, member.Close())
		}
		for _, listener := range listeners {
			listener.Close()
		}
		return err
	}
	for range cluster.Members() {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, nil, errors.Join(err, stop())
		}
		listeners = append(listeners, listener)
	}
	for _, i := range chosen {
		member, err := open(filepath.Join(root, cluster.Members()[i]), listeners[i], listeners)
		if err != nil {
			return nil, nil, errors.Join(fmt.Errorf("m%d: %w", i, err), stop())
		}
		members = append(members, member)
	}
	return members, stop, nil
}

func open(dir string, own net.Listener, all []net.Listener) (m Member, err error) {
	if err := readdress(filepath.Join(dir, "cluster.toml"), all); err != nil {
		return m, err
	}
	if m.Node, err = witnesscast.Open(witnesscast.Config{Dir: dir, Listener: own}); err != nil {
		return m, err
	}
	if m.Ledger, err = ledger.Open(m.Node, filepath.Join(dir, "ledger")); err != nil {
		return m, errors.Join(err, m.Node.Close())
	}
	if m.Auditor, err = audit.Open(m.Node, audit.Config{Spec: specOf(m.Name()), Dir: filepath.Join(dir, "audit")}); err != nil {
		return m, errors.Join(err, m.Ledger.Close(), m.Node.Close())
	}
	return m, nil
}

var addressLine = regexp.MustCompile(`(?m)^address = .*$`)

// readdress makes the one edit that a cluster file allows.
func readdress(path string, listeners []net.Listener) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	next := -1
	return os.WriteFile(path, addressLine.ReplaceAllFunc(text, func([]byte) []byte {
		next++
		return fmt.Appendf(nil, "address = %q", listeners[next].Addr())
	}), 0o600)
}
