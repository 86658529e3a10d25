package witnesscast_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func TestAChangeTravelsAsText(t *testing.T) {
	t.Parallel()
	c := wcasttest.New(t, wcasttest.Options{})
	node := c.Node(0)
	succeed := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	signed := func(cfg witnesscast.ChangeConfig, signers ...int) *witnesscast.Change {
		change, err := node.NewChange(t.Context(), cfg)
		succeed(err)
		for _, i := range signers {
			own, err := witnesscast.ParseChange(bytes.ReplaceAll(change.Bytes(), []byte("\n"), []byte("\r\n")))
			succeed(err)
			succeed(own.Sign(c.Dir(i)))
			succeed(change.Merge(own))
		}
		return change
	}
	refused := func(change *witnesscast.Change, cause error) {
		t.Helper()
		if _, err := node.ApplyChange(t.Context(), change, witnesscast.ApplyOptions{}); !errors.Is(err, cause) {
			t.Fatalf("got %v, want %v", err, cause)
		}
	}
	var cards [][]byte
	for _, name := range []string{"a", "b", "c"} {
		card, err := witnesscast.CreateKey(filepath.Join(t.TempDir(), name), witnesscast.Member{Name: name, Address: name + ".invalid:7000"})
		succeed(err)
		cards = append(cards, card)
	}
	tooLarge, small := signed(witnesscast.ChangeConfig{Add: cards, Faults: 2}, 0, 1, 2), witnesscast.ChangeConfig{MaxMessageBytes: 10}
	refused(tooLarge, witnesscast.ErrUnreachable)
	refused(signed(small, 0, 1, 1), witnesscast.ErrUnsigned)

	change := signed(small, 1, 2, 3)
	if words := change.String(); !strings.Contains(words, "max_message_bytes from 1048576 to 10") || change.Merge(tooLarge) == nil {
		t.Errorf("it took the signatures of another change, or misdescribes itself:\n%s", words)
	}
	epoch, err := node.ApplyChange(t.Context(), change, witnesscast.ApplyOptions{})
	succeed(err)
	if status := node.Status(); status.Epoch != 1 || status.EpochID != epoch.EpochID() {
		t.Errorf("the node is in epoch %d, %x", status.Epoch, status.EpochID)
	}
	for _, file := range [][]byte{epoch.Bytes(), node.Cluster().Bytes(), node.ClusterAt(1).Bytes()} {
		if !bytes.Contains(file, []byte("\n#certificate ")) {
			t.Errorf("the cluster file lacks its certificate:\n%s", file)
		}
	}
	refused(tooLarge, witnesscast.ErrOutdated)
}

func TestATestClusterChangesItsMembers(t *testing.T) {
	t.Parallel()
	c := wcasttest.New(t, wcasttest.Options{})
	send := func(i int, want string) {
		t.Helper()
		if id, err := c.Node(i).Broadcast(t.Context(), witnesscast.Message{}); err != nil || id.String() != want {
			t.Fatalf("got %v and %v, want %s", id, err, want)
		}
	}
	send(1, "m1/1")
	newcomer := c.Add()
	send(newcomer, "m4/1")
	c.Remove(0, newcomer)
	c.Stop(1)
	c.Rekey(1)
	send(1, "m1/2")
	if last := c.Node(1).Cluster(); last.Epoch() != 3 || last.Heir("m0") != "m4" || !slices.Equal(last.Members(), []string{"m1", "m2", "m3", "m4"}) {
		t.Errorf("epoch %d has the members %v, and m0 the heir %s", last.Epoch(), last.Members(), last.Heir("m0"))
	}
}

// A checkpoint's file has no certificate, so nothing but the chain bears out its number.
func TestANodeReportsNoEpochThatOnlyItsFileNames(t *testing.T) {
	t.Parallel()
	c := wcasttest.New(t, wcasttest.Options{Members: 1})
	agreed := c.Change(witnesscast.ChangeConfig{MaxMessageBytes: 400})
	c.Stop(0)
	genuine, err := clusterfile.Parse(string(agreed.Bytes()))
	if err != nil {
		t.Fatal(err)
	}
	forged := genuine.Spec
	forged.Epoch, forged.Base = 1000, genuine.EpochID()
	file, err := cluster.New(forged)
	if err == nil {
		err = os.WriteFile(filepath.Join(c.Dir(0), "cluster.toml"), clusterfile.Encode(file), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	if got := c.Start(0).Cluster(); got.EpochID() != agreed.EpochID() {
		t.Errorf("it is in epoch %d, and reports epoch %d", agreed.Epoch(), got.Epoch())
	}
}
