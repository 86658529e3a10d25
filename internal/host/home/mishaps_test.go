package home

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
)

func replaceIn(t *testing.T, path, old, replacement string) {
	t.Helper()
	if !strings.Contains(read(path), old) {
		t.Fatalf("no %q in %s", old, path)
	}
	write(t, path, strings.Replace(read(path), old, replacement, 1))
}

func memberOf(t *testing.T, plan Plan) (dir string, c *cluster.Cluster) {
	root := t.TempDir()
	return filepath.Join(root, "a"), must(CreateAll(t.Context(), root, plan))
}

func TestABrokenLinkNeverMeansTheDefaults(t *testing.T) {
	dir, _ := memberOf(t, twoMembers())
	path := filepath.Join(dir, SettingsFile)
	if os.Remove(path) != nil || os.Symlink("unmounted.toml", path) != nil {
		t.Skip("no links here")
	}
	_, err := Load(dir)
	wantError(t, err, "link to unmounted.toml")
}

func TestAMountedKeyNeedsTheSetting(t *testing.T) {
	dir, _ := memberOf(t, twoMembers())
	if err := os.Chmod(filepath.Join(dir, KeyFile), 0o444); err != nil {
		t.Fatal(err)
	}
	_, err := Load(dir)
	wantError(t, err, "any_secret_mode = true")
	replaceIn(t, filepath.Join(dir, SettingsFile), "[api]", "any_secret_mode = true\n[api]")
	if h := must(Load(dir)); h.Settings.API.SecretAudience() == (APISettings{}).SecretAudience() {
		t.Error("the setting does not reach the API's secrets")
	}
}

func TestAZonelessFileKeepsTheIDThatItsMemberRanUnder(t *testing.T) {
	plan := twoMembers()
	plan.Spec.Version, plan.Spec.Created = 1, time.Date(2026, 1, 31, 12, 0, 0, 0, time.UTC)
	// Each is that moment in some zone, and at most one is in this machine's.
	for _, written := range []string{"2026-01-31T12:00:00", "2026-01-31 17:45:00", "2026-01-31T04:00:00", "2026-02-01"} {
		dir, c := memberOf(t, plan)
		replaceIn(t, filepath.Join(dir, ClusterFile), "2026-01-31T12:00:00Z", written)
		h := must(Load(dir))
		if warnings := strings.Join(h.Cluster.Dangers(must(c.Rate(2)), c.Created), "\n"); h.Cluster.ID() != c.ID() || !strings.Contains(warnings, "created = 2026-01-31T12:00:00Z") {
			t.Errorf("%s was read as %v, with the warnings %q", written, h.Cluster.Created, warnings)
		}
	}
	plan.Spec.Version = cluster.LatestVersion
	dir, _ := memberOf(t, plan)
	replaceIn(t, filepath.Join(dir, ClusterFile), "12:00:00Z", "12:00:00")
	_, err := Load(dir)
	wantError(t, err, "no time zone")
}

// loneCeremony returns a card's directory, and a way to join it to a roster.
func loneCeremony(t *testing.T) (dir string, join func(address string, seed byte) error) {
	dir = t.TempDir()
	member := must(clusterfile.ParseCard(string(must(CreateKey(dir, "ada", "ada.example:7000")))))
	return dir, func(address string, seed byte) error {
		member.Address = address
		spec := cluster.Spec{Members: []cluster.Member{member}, Params: cluster.Params{Protocol: cluster.Bracha}, Seed: [32]byte{seed}}
		_, err := Join(dir, must(cluster.New(spec)))
		return err
	}
}

func TestJoinRefusesAnotherAddressForThisMember(t *testing.T) {
	_, join := loneCeremony(t)
	wantError(t, join("eve.example:7000", 1), "says ada.example:7000")
	wantError(t, join("ada.example:7002", 1), "says ada.example:7000")
	if err := join("ADA.example:7000", 1); err != nil {
		t.Error(err)
	}
}

func TestTheAdviceOnAMistypedSeedWorks(t *testing.T) {
	const address, mistyped, right = "ada.example:7000", 1, 2
	dir, join := loneCeremony(t)
	if err := join(address, mistyped); err != nil {
		t.Fatal(err)
	}
	wantError(t, join(address, mistyped), "just run it")
	for _, name := range []string{ClusterFile, StoreName} {
		wantError(t, join(address, right), "If the first seed was mistyped")
		if err := os.Rename(filepath.Join(dir, name), filepath.Join(dir, name+".old")); err != nil {
			t.Fatal(err)
		}
	}
	if err := join(address, right); err != nil || opens(must(Load(dir))) != nil {
		t.Fatal(err)
	}
	// A store of the right cluster holds votes, and must never be moved away.
	if err := os.Remove(filepath.Join(dir, ClusterFile)); err != nil {
		t.Fatal(err)
	}
	wantError(t, join(address, right), "copy that file")
}
