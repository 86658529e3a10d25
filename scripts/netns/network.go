package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// network is one namespace for each member, and one more for the bridge between
// them. None has a way out.
type network struct {
	members int
	made    []string
}

func hub() string                   { return fmt.Sprintf("wcast%d-hub", os.Getpid()) }
func namespaceOf(member int) string { return fmt.Sprintf("wcast%d-m%d", os.Getpid(), member) }
func hostOf(member int) string      { return fmt.Sprintf("10.77.0.%d", member+1) }
func macOf(member int) string       { return fmt.Sprintf("02:77:00:00:00:%02x", member+1) }

// batch runs lines of ip or tc commands inside a namespace.
func batch(tool, namespace string, lines ...string) error {
	command := exec.Command(tool, "-netns", namespace, "-batch", "-")
	command.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	return explain(command)
}

func explain(command *exec.Cmd) error {
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w: %s(this needs root and iproute2)", command, err, output)
	}
	return nil
}

func (n *network) addNamespace(name string) error {
	err := explain(exec.Command("ip", "netns", "add", name))
	if err == nil {
		n.made = append(n.made, name)
	}
	return err
}

func (n *network) build() error {
	if err := n.addNamespace(hub()); err != nil {
		return err
	}
	err := batch("ip", hub(), "link add switch type bridge", "link set switch up")
	for member := 0; member < n.members && err == nil; member++ {
		err = n.plugIn(member)
	}
	return err
}

func (n *network) plugIn(member int) error {
	if err := n.addNamespace(namespaceOf(member)); err != nil {
		return err
	}
	if err := batch("ip", hub(),
		fmt.Sprintf("link add port%d type veth peer name uplink address %s netns %s", member, macOf(member), namespaceOf(member)),
		fmt.Sprintf("link set port%d master switch up", member),
	); err != nil {
		return err
	}
	// The links lose nothing, but a cap takes their round trip from microseconds to
	// seconds at a stroke. TCP must not mistake that for loss, and send all twice.
	if err := explain(exec.Command("ip", "netns", "exec", namespaceOf(member), "sh", "-c", "echo 0 >/proc/sys/net/ipv4/tcp_early_retrans")); err != nil {
		return err
	}
	inside := []string{"address add " + hostOf(member) + "/24 dev uplink", "link set uplink up", "route replace 10.77.0.0/24 dev uplink rto_min 10s"}
	// Fixed neighbours keep ARP off the slow links, and out of the kernel's small table.
	for peer := range n.members {
		inside = append(inside, fmt.Sprintf("neighbour replace %s lladdr %s dev uplink nud permanent", hostOf(peer), macOf(peer)))
	}
	return batch("ip", namespaceOf(member), inside...)
}

// cap limits every link, both ways. Its queue is long enough to drop nothing.
func (n *network) cap(megabits float64) error {
	bucket := fmt.Sprintf("root tbf rate %.0fbit burst %.0f limit 16mb", 1e6*megabits, max(1600, 125*megabits))
	for member := range n.members {
		if err := errors.Join(
			batch("tc", namespaceOf(member), "qdisc add dev uplink "+bucket),
			batch("tc", hub(), fmt.Sprintf("qdisc add dev port%d %s", member, bucket)),
		); err != nil {
			return err
		}
	}
	return nil
}

func (n *network) remove() (err error) {
	for _, name := range n.made {
		err = errors.Join(err, explain(exec.Command("ip", "netns", "delete", name)))
	}
	return err
}
