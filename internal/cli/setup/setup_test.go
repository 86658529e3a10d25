package setup_test

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
	"github.com/witnesscast/witnesscast/ledger"
)

var beaconValue = strings.Repeat("5e", 32)

// initIn runs init in a new directory, and returns the outcome and that directory.
func initIn(t *testing.T, flags string) (clitest.Outcome, string) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "cluster")
	return clitest.Run(t, append([]string{"init", dir}, strings.Fields(flags)...)...), dir
}

func loadMember(t *testing.T, elements ...string) *home.Home {
	t.Helper()
	h, err := home.Load(filepath.Join(elements...))
	if err != nil {
		t.Fatal(err)
	}
	return h
}

func editFile(t *testing.T, path, old, replacement string) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil || !bytes.Contains(data, []byte(old)) {
		t.Fatalf("no %q in %s: %v", old, path, err)
	}
	if err := os.WriteFile(path, bytes.Replace(data, []byte(old), []byte(replacement), 1), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestInitMakesMembersAndNeverOverwritesThem(t *testing.T) {
	result, dir := initIn(t, "--members 4 --base-port 9100 --json --seed "+beaconValue)
	fields := result.Want(clitest.Success).Object()
	h := loadMember(t, dir, "m3")
	if fields["protocol"] != "bracha" || fields["faults"] != 1.0 || result.Stderr != "" || fmt.Sprintf("%x", h.Cluster.Seed) != beaconValue {
		t.Errorf("got %v, seed %x, %s", fields, h.Cluster.Seed, result.Stderr)
	}
	if h.ListenAddress() != "127.0.0.1:9106" || h.Settings.API.Listen != "127.0.0.1:9107" {
		t.Errorf("m3 listens on %s and %s", h.ListenAddress(), h.Settings.API.Listen)
	}
	clitest.Run(t, "init", dir, "--members", "5").Want(clitest.Failure, "never overwritten")
	for _, path := range []string{dir, h.Dir, filepath.Join(dir, "cluster.toml")} {
		clitest.Run(t, "check", path).Want(clitest.Success, fmt.Sprint(fields["cluster_id"]), "is valid")
	}
}

func TestInitForOtherHosts(t *testing.T) {
	result, dir := initIn(t, "--hosts a.example,b.example:7000,2001:db8::1")
	result.Want(clitest.Success)
	for member, want := range map[string]string{
		"m1": "b.example:7000 :7000 127.0.0.1:7001",
		"m2": "[2001:db8::1]:7004 :7004 127.0.0.1:7005",
	} {
		h := loadMember(t, dir, member)
		if got := h.Cluster.Members[h.Self].Address + " " + h.ListenAddress() + " " + h.Settings.API.Listen; got != want {
			t.Errorf("%s: got %s, want %s", member, got, want)
		}
	}
}

func TestInitDerivesThePaceFromTheCorruptionTime(t *testing.T) {
	var traffic [2]float64
	for i, duration := range []string{"48h", "12h"} {
		result, dir := initIn(t, "--members 4 --protocol wbb --json --corruption-time "+duration)
		traffic[i], _ = result.Want(clitest.Success).Object()["idle_bytes_per_second"].(float64)
		if result.Stderr != "" {
			t.Errorf("a planned cluster gave a warning: %s", result.Stderr)
		}
		clitest.Run(t, "check", dir).Want(clitest.Success, "of traffic", "a day of disk growth")
	}
	if ratio := traffic[1] / traffic[0]; !(ratio > 3.9 && ratio < 4.1) {
		t.Errorf("a quarter of the time changed the idle traffic from %v to %v", traffic[0], traffic[1])
	}
}

func TestInitWarnsOfNamedWeaknesses(t *testing.T) {
	result, dir := initIn(t, "--members 4 --protocol wbb --secret-interval 50ms --reveal-delay 8 --witness-reveal")
	result.Want(clitest.Success, "warning: the reveal delay is 8")
	if c := loadMember(t, dir, "m0").Cluster; c.SecretInterval != 50*time.Millisecond || c.RevealDelay != 8 || !c.WitnessReveal {
		t.Errorf("got %+v", c.Params)
	}
	result, dir = initIn(t, "--members 10 --preset paper --w 4 --k 2")
	result.Want(clitest.Success, "warning: the risk")
	if c := loadMember(t, dir, "m0").Cluster; c.Witnesses.Rule != "radius" || c.Window != 1 || c.SecretInterval != 0 {
		t.Errorf("got %+v", c.Params)
	}
	result, _ = initIn(t, "--members 1 --preset paper")
	result.Want(clitest.Success, "their risk is 0")
	result, _ = initIn(t, "--members 1 --secret-interval 1s")
	result.Want(clitest.Success, "ignored", "--protocol wbb")
}

func TestInitTakesAWeakCommitteeOnlyAtItsStatedRisk(t *testing.T) {
	const weak = "--members 4 --w 2 --k 1"
	result, _ := initIn(t, weak)
	stated := regexp.MustCompile(`--accept-risk \S+`).FindString(result.Want(clitest.Usage, "risk").Stderr)
	result, _ = initIn(t, weak+" --accept-risk 1e-6")
	result.Want(clitest.Usage, stated)
	result, _ = initIn(t, weak+" "+stated)
	result.Want(clitest.Success, "warning: the risk", "w=2, v=3, k=1")
}

func TestInitNamesEachMistakeAndWritesNothing(t *testing.T) {
	for flags, want := range map[string]string{
		"":                                       "--members is missing",
		"--members 0":                            "--members is 0",
		"--members 5000":                         "nearest legal value is 4096",
		"--members 6 --faults 2":                 "nearest legal value is 1, or use 7 members",
		"--members 4 --faults=-1":                "nearest legal value is 0",
		"--members 4 --protocol raft":            "bracha",
		"--members 4 --base-port 65530":          "nearest legal value is 65528",
		"--members 4 --window 0":                 "--window is 0",
		"--members 4 --max-message-bytes 0":      "--max-message-bytes is 0",
		"--members 4 --corruption-time 0s":       "--corruption-time is 0s",
		"--members 4 --corruption-time 2d":       "like 48h",
		"--members 4 --w 3 --k 4":                "--k is 4",
		"--members 4 --w 3":                      "both --w and --k",
		"--members 4 --accept-risk NaN":          "from 0 to 1",
		"--members 4 --seed 42":                  "--seed",
		"--members 4 --hosts a,b":                "one host for each",
		"--hosts a,0.0.0.0":                      "--hosts, for m1",
		"--hosts a:7000,A:7001":                  "2 apart",
		"--members 4 --protocol bracha --k 1":    "no witnesses",
		"--members 4 --balances a --genesis b":   "together",
		"--members 4 --preset paper --faults 2":  "--faults is 2",
		"--members 4 --w 4 --k 2 --window 1000":  "nearest legal value is 256",
		"--members 4 --w 4 --k 2 --v 9999999999": "nearest legal value is 4",
	} {
		result, dir := initIn(t, flags)
		result.Want(clitest.Usage, want)
		if _, err := os.Stat(dir); err == nil {
			t.Errorf("%q left a directory", flags)
		}
	}
}

func TestInitCarriesOpeningBalances(t *testing.T) {
	address, err := ledger.NewAddress("m1", ed25519.NewKeyFromSeed(make([]byte, 32)).Public().(ed25519.PublicKey))
	path := filepath.Join(t.TempDir(), "balances.csv")
	if err != nil || os.WriteFile(path, fmt.Appendf(nil, "address,amount\n%s,100\n", address), 0o644) != nil {
		t.Fatal("cannot write the balances: ", err)
	}
	result, dir := initIn(t, "--members 2 --balances "+path)
	result.Want(clitest.Success)
	want, err := ledger.ReadBalances(path, []string{"m0", "m1"})
	if got := loadMember(t, dir, "m0").Cluster.Genesis; err != nil || len(got) == 0 || !bytes.Equal(got, want) {
		t.Errorf("genesis %x, want %x, %v", got, want, err)
	}
	result, _ = initIn(t, "--members 1 --balances "+path)
	result.Want(clitest.Failure, path, "m1")
}

func TestCheckFindsWhatWouldStopAMember(t *testing.T) {
	result, dir := initIn(t, "--members 2")
	result.Want(clitest.Success)
	copied := filepath.Join(dir, "m1", home.ClusterFile)
	editFile(t, copied, ":7000", ":7100")
	clitest.Run(t, "check", dir).Want(clitest.Success, "warning: "+copied+" gives other addresses")
	editFile(t, copied, "window = 8", "window = 9")
	clitest.Run(t, "check", dir).Want(clitest.Failure, "different clusters")
	clitest.Run(t, "check", filepath.Join(dir, "m1")).Want(clitest.Failure, "made under another cluster file")
	editFile(t, filepath.Join(dir, "m0", home.SettingsFile), "# token_file", "token_file")
	clitest.Run(t, "check", filepath.Join(dir, "m0")).Want(clitest.Failure, "node.toml", "api.token")
	clitest.Run(t, "check", filepath.Join(dir, "absent")).Want(clitest.Failure, "absent")
}

func TestCeremonyGivesEveryMemberOneCluster(t *testing.T) {
	root := t.TempDir()
	names, roster := []string{"ada", "bob", "cyd", "dee"}, filepath.Join(root, "roster.toml")
	gather := []string{"ceremony", "roster", "--json", "--out", roster, "--w", "2", "--k", "1", "--accept-risk", "1"}
	for _, name := range names {
		clitest.Run(t, "ceremony", "key", filepath.Join(root, name), "--name", name, "--address", name+".example:7000").Want(clitest.Success)
		gather = append(gather, filepath.Join(root, name, home.CardFile))
	}
	clitest.Run(t, append(gather, gather[len(gather)-1])...).Want(clitest.Failure, `entry 4 ("dee") and entry 5 ("dee")`)
	fingerprint := fmt.Sprint(clitest.Run(t, gather...).Want(clitest.Success).Object()["fingerprint"])
	clitest.Run(t, gather...).Want(clitest.Failure, "never overwritten")
	clitest.Run(t, "check", roster).Want(clitest.Success, fingerprint)

	join := func(name, seed string, flags ...string) clitest.Outcome {
		return clitest.Run(t, append([]string{"ceremony", "join", filepath.Join(root, name), roster, "--fingerprint", fingerprint, "--seed", seed}, flags...)...)
	}
	join("ada", beaconValue).Want(clitest.Usage, "--accept-risk")
	join("ada", fingerprint).Want(clitest.Failure, "beacon")
	editFile(t, roster, "w = 2", "w = 3")
	join("ada", beaconValue).Want(clitest.Failure, "agreed fingerprint")
	editFile(t, roster, "w = 3", "w = 2")

	var joined []*cluster.Cluster
	for _, name := range names {
		join(name, beaconValue, "--accept-risk", "1").Want(clitest.Success)
		h := loadMember(t, root, name)
		if joined = append(joined, h.Cluster); h.Name() != name || h.Cluster.ID() != joined[0].ID() || !h.HasState() {
			t.Errorf("%s joined as %s, in cluster %x", name, h.Name(), h.Cluster.ID())
		}
	}
}
