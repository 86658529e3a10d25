package witnesscast_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

func fourMembers() (members []witnesscast.Member) {
	for i, name := range []string{"ada", "bob", "cyd", "dee"} {
		members = append(members, witnesscast.Member{Name: name, Address: fmt.Sprintf("127.0.0.1:%d", 7000+2*i)})
	}
	return members
}

func TestCreateClusterWritesWhatLoadClusterReads(t *testing.T) {
	dir := t.TempDir()
	config := witnesscast.ClusterConfig{Protocol: "wbb", MaxMessageBytes: 99, Genesis: []byte{0, 255}}
	created, err := witnesscast.CreateCluster(dir, fourMembers(), config)
	if err != nil {
		t.Fatal(err)
	}
	c, err := witnesscast.LoadCluster(filepath.Join(dir, "cluster.toml"))
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintln(c.Members(), c.Faults(), c.Protocol(), c.MaxMessageBytes(), fmt.Sprintf("%d", c.Genesis()))
	if c.ID() != created.ID() || got != "[ada bob cyd dee] 1 wbb 99 [0 255]\n" {
		t.Errorf("got %s", got)
	}
	if _, err := witnesscast.CreateCluster(dir, fourMembers(), config); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a second call gave %v", err)
	}
	member := filepath.Join(dir, "bob")
	if witnesscast.Rejoin(member) == nil {
		t.Error("Rejoin took a member that has its state")
	}
	if err := errors.Join(os.RemoveAll(filepath.Join(member, "store")), witnesscast.Rejoin(member)); err != nil {
		t.Error(err)
	}
}

func TestCeremonyThroughTheLibrary(t *testing.T) {
	dir := t.TempDir()
	var cards [][]byte
	for _, member := range fourMembers() {
		card, err := witnesscast.CreateKey(filepath.Join(dir, member.Name), member)
		if err != nil {
			t.Fatal(err)
		}
		cards = append(cards, card)
	}
	gathered, err := witnesscast.GatherRoster(cards, witnesscast.ClusterConfig{Faults: -1})
	if err != nil {
		t.Fatal(err)
	}
	received, err := witnesscast.ParseRoster(gathered.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	seed := [32]byte{1}
	if _, err := received.Join(filepath.Join(dir, "ada"), [32]byte{2}, seed); err == nil {
		t.Fatal("joined a roster that was not the agreed one")
	}
	first, firstError := gathered.Join(filepath.Join(dir, "ada"), gathered.Fingerprint(), seed)
	second, secondError := received.Join(filepath.Join(dir, "bob"), gathered.Fingerprint(), seed)
	bob, loadError := home.Load(filepath.Join(dir, "bob"))
	if err := errors.Join(firstError, secondError, loadError); err != nil {
		t.Fatal(err)
	}
	if first.ID() != second.ID() || first.Faults() != 0 {
		t.Errorf("IDs %x and %x, with %d faults", first.ID(), second.ID(), first.Faults())
	}
	signature := bob.Key.Sign("app/receipt", second.ID(), []byte("data"))
	verdicts := []bool{
		first.Verify("bob", "receipt", []byte("data"), signature[:]),
		first.Verify("bob", "receipt", []byte("data"), signature[1:]),
		first.Verify("ada", "receipt", []byte("data"), signature[:]),
		first.Verify("eve", "receipt", []byte("data"), signature[:]),
	}
	if !slices.Equal(verdicts, []bool{true, false, false, false}) {
		t.Errorf("verdicts: %v", verdicts)
	}
}
