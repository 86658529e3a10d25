package clusterfile

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sampleChange does all that a change can do, to the cluster of testdata/v1.
func sampleChange(c *cluster.Cluster) cluster.Change {
	ch := c.NewChange()
	ch.Add = []cluster.Card{{Name: "zoe", Address: "zoe.example:7000", Key: sampleKey(20).Public()}}
	ch.Replace = []cluster.Card{{Name: "ada", Address: "ada.example:7100", Key: sampleKey(21).Public()}}
	ch.Remove = []cluster.Removal{{Name: "bob", Heir: "zoe"}}
	ch.Params.Rounds, ch.Params.Dealing, ch.Params.RetainAge, ch.Params.RetainBytes = 1, cluster.KeyDealing, time.Hour, 1<<26
	return ch
}

func after(c *cluster.Cluster, ch cluster.Change) *cluster.Cluster {
	return must(c.After(&cluster.Decision{Ends: c.Epoch, EndsID: c.EpochID(), Change: ch, Cut: make(cluster.Cut, c.Slots())}))
}

// laterSample has been through a change and a checkpoint.
func laterSample(t testing.TB) *cluster.Cluster {
	founding := must(Parse(golden(t, "cluster.toml")))
	changed := after(founding, sampleChange(founding))
	return after(changed, changed.NewCheckpoint())
}

func TestFoundingFilesKeepTheirBytes(t *testing.T) {
	for _, name := range []string{"cluster.toml", "bracha.toml"} {
		if text := golden(t, name); string(Encode(must(Parse(text)))) != text {
			t.Errorf("%s is written in another way", name)
		}
	}
}

func TestLaterEpochSurvivesItsFile(t *testing.T) {
	c := laterSample(t)
	for name, text := range map[string]string{"written": string(Encode(c)), "kept": string(must(os.ReadFile("testdata/v3/cluster.toml")))} {
		read, err := Parse(text)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if read.EpochID() != c.EpochID() || fmt.Sprintf("%x", read.ID()) != pinnedID || !slices.Equal(read.Members, c.Members) {
			t.Errorf("%s: another epoch was read", name)
		}
	}
}

func TestOpeningTravelsInCommentsOnly(t *testing.T) {
	c, opening := laterSample(t), []byte(strings.Repeat("opening", 20))
	text := string(Encode(c.WithOpening(opening)))
	if read := must(Parse(strings.ReplaceAll(text, "\n", "\r\n"))); !slices.Equal(read.Opening(), opening) {
		t.Errorf("the opening was read as %q", read.Opening())
	}
	for line := range strings.Lines(strings.TrimPrefix(text, string(Encode(c)))) {
		if line != "\n" && line[0] != '#' {
			t.Errorf("an earlier release would stumble over %q", line)
		}
	}
	if read := must(Parse(text + openingPrefix + "?\n")); read.Opening() != nil {
		t.Error("a damaged opening was kept")
	}
}

func TestOnlyAddressesOfALaterEpochMayBeEdited(t *testing.T) {
	c := laterSample(t)
	text := string(Encode(c))
	for _, address := range []string{"10.0.0.1:9", ""} {
		if moved, err := Parse(strings.Replace(text, "zoe.example:7000", address, 1)); err != nil || moved.EpochID() != c.EpochID() {
			t.Errorf("the address %q: another ID, or %v", address, err)
		}
	}
	for _, edit := range []struct{ old, replacement, want string }{
		{"window = 8", "window = 9", "more than an address was edited"},
		{"number = 2", "number = 3", "more than an address was edited"},
		{`heir = "zoe"`, `heir = "ada"`, "more than an address was edited"},
		{"retain_bytes = 67108864\n", "", "more than an address was edited"},
		{"number = 2", "number = 4294967298", "nearest legal value"},
		{"left = 1", "left = 4294967297", "an epoch after this file's"},
		{`heir = "zoe"`, `heir = "nobody"`, "not listed"},
		{"zoe.example:7000", "zoe.example", "address"},
		{"version = 3", "version = 2", "unknown key"},
		{`previous = "`, `previous = "0`, "previous:"},
	} {
		_, err := Parse(strings.Replace(text, edit.old, edit.replacement, 1))
		wantError(t, err, edit.want)
	}
}
