package clusterfile

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
)

// The files under testdata/v1 stand for those on users' disks. Never edit them,
// nor these hashes: a new format gets a new directory.
const (
	pinnedID          = "ebdc0abf244dd2955e0ab33eb92e9c06a18b67a1ebefc2ffa4a885510713f196"
	pinnedBrachaID    = "e376fb81c5f1f047ca37e5a14b44733e88356647526b31a6d4bb40fde2974932"
	pinnedFingerprint = "5cae5c5b209f8561eef663f815f48ac3556b3fd698207ede7c953aeeeb36f091"
)

var ada = cluster.Member{Name: "ada", Address: "ada.example:7000", Key: sampleKey(0).Public()}

func sampleKey(index int) *identity.PrivateKey {
	return identity.KeyFromSeed([32]byte{byte(index + 1)})
}

func wantError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got %v, want an error with %q", err, phrase)
	}
}

func golden(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", "v1", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestVersion1FilesStillOpen(t *testing.T) {
	for name, want := range map[string]string{"cluster.toml": pinnedID, "bracha.toml": pinnedBrachaID} {
		if c, err := Parse(golden(t, name)); err != nil || fmt.Sprintf("%x", c.ID()) != want {
			t.Errorf("%s no longer opens with its ID: %v", name, err)
		}
	}
	if card, err := ParseCard(golden(t, "card.toml")); err != nil || card != ada {
		t.Errorf("card: %v, %v", card, err)
	}
	roster, err := ParseRoster(golden(t, "roster.toml"))
	if err != nil || fmt.Sprintf("%x", roster.Fingerprint()) != pinnedFingerprint {
		t.Fatalf("the roster no longer opens with its fingerprint: %v", err)
	}
	if c, err := roster.Seal(roster.Fingerprint(), [32]byte{0xab, 0xcd}); err != nil || fmt.Sprintf("%x", c.ID()) != pinnedID {
		t.Errorf("the roster no longer seals to its cluster: %v", err)
	}
}

func TestFileLoadsHoweverItWasSaved(t *testing.T) {
	clean := golden(t, "cluster.toml")
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+windows)))
	key := sampleKey(0).Public().String()
	for name, text := range map[string]string{
		"byte-order mark": "\uFEFF" + clean,
		"CRLF":            windows,
		"UTF-16":          string(wide),
		"trailing blanks": strings.ReplaceAll(clean, "\n", " \t\n") + "\n\n",
		"letter case":     strings.NewReplacer(key, strings.ToUpper(key), "faults", "Faults", "wbb", "WBB").Replace(clean),
	} {
		path := filepath.Join(t.TempDir(), "cluster.toml")
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		if c, err := Load(path); err != nil || fmt.Sprintf("%x", c.ID()) != pinnedID {
			t.Errorf("%s: another ID, or %v", name, err)
		}
	}
}

func TestMistakesInTheFileAreNamed(t *testing.T) {
	first, bob := sampleKey(0).Public().String(), sampleKey(1).Public().String()
	for _, c := range []struct{ old, replacement, want string }{
		{"version = 1", "version = 4", "version 4"},
		{"version = 1", "version = 3", `"epoch" is missing`},
		{"faults = 1", "faults = 1\nretain_age = '1h'", "need a cluster of version 2"},
		{"faults = 1", "faults = 1\nrounds = 1", "need a cluster of version 2"},
		{"faults = 1", "faults = 1\nrounds = 0", "nearest legal value is 1"},
		{"k = 3", "k = 3\ndealing = 'key'", "need a cluster of version 2"},
		{"faults = 1\n", "", `"faults" is missing`},
		{"faults = 1", "fualts = 1", `unknown key "fualts"`},
		{"faults = 1", "faults = 3", "nearest legal value is 2"},
		{"window = 8", "window = 0", "nearest legal value is 1"},
		{"k = 3\n", "", `"k" is missing in [witnesses]`},
		{"reveal_delay = 1000", "reveal_delay = -1", "line "},
		{`"48h0m0s"`, `"2 days"`, `like "48h"`},
		{`"48h0m0s"`, `48`, `text in "quotes"`},
		{`"wbb"`, `"bracha"`, "remove the [witnesses] section"},
		{`seed = "ab`, `seed = "`, "seed: expected 64 hexadecimal digits"},
		{bob, bob[1:], `entry 2 ("bob"): key:`},
		{bob, strings.ToUpper(first), `entry 1 ("ada") and entry 2 ("bob") have the same key`},
		{"bob.example:7000", "", `entry 2 ("bob"): address`},
		{"data = '''\n", "data = '''\n!", "genesis"},
	} {
		_, err := Parse(strings.Replace(golden(t, "cluster.toml"), c.old, c.replacement, 1))
		wantError(t, err, c.want)
	}
	_, err := Parse(golden(t, "roster.toml"))
	wantError(t, err, `kind is "roster"`)
}

func TestAlteredCardIsRefused(t *testing.T) {
	for old, replacement := range map[string]string{
		`"ada"`: `"eve"`, ":7000": ":7002", sampleKey(0).Public().String(): sampleKey(1).Public().String(),
	} {
		_, err := ParseCard(strings.Replace(golden(t, "card.toml"), old, replacement, 1))
		wantError(t, err, "signature does not match")
	}
}

func FuzzFiles(f *testing.F) {
	for _, name := range []string{"cluster.toml", "bracha.toml", "roster.toml", "card.toml"} {
		f.Add(golden(f, name))
	}
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := Parse(text); err == nil {
			if again, err := Parse(string(Encode(c))); err != nil || again.ID() != c.ID() {
				t.Errorf("the cluster does not survive being written: %v", err)
			}
		}
		if roster, err := ParseRoster(text); err == nil {
			if again, err := ParseRoster(string(EncodeRoster(roster))); err != nil || again.Fingerprint() != roster.Fingerprint() {
				t.Errorf("the roster does not survive being written: %v", err)
			}
		}
		if card, err := ParseCard(text); err == nil && card != ada {
			t.Errorf("a forged card was accepted: %v", card)
		}
	})
}
