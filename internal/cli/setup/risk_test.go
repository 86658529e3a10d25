package setup_test

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

// ceremony is a planned roster in which k is not above the faults, and one member's directory.
type ceremony struct {
	t            *testing.T
	dir, planned string
}

func newCeremony(t *testing.T, members, faults int) ceremony {
	c := ceremony{t: t}
	var cards [][]byte
	for i := range members {
		c.dir = t.TempDir()
		card, err := witnesscast.CreateKey(c.dir, witnesscast.Member{Name: fmt.Sprint("n", i), Address: fmt.Sprintf("n%d.example:7000", i)})
		if err != nil {
			t.Fatal(err)
		}
		cards = append(cards, card)
	}
	roster, err := witnesscast.GatherRoster(cards, witnesscast.ClusterConfig{Faults: faults, Protocol: "wbb"})
	if err != nil {
		t.Fatal(err)
	}
	c.planned = string(roster.Bytes())
	return c
}

// with writes the roster with some lines in place of those that have their keys.
func (c ceremony) with(lines ...string) (path string, roster *witnesscast.Roster) {
	text := c.planned
	for _, line := range lines {
		key, _, _ := strings.Cut(line, " ")
		text = regexp.MustCompile(`(?m)^`+key+` = .*$`).ReplaceAllString(text, line)
	}
	path = filepath.Join(c.t.TempDir(), "roster.toml")
	roster, err := witnesscast.ParseRoster([]byte(text))
	if err != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
		c.t.Fatal(err)
	}
	return path, roster
}

func (c ceremony) join(path string, roster *witnesscast.Roster, flags ...string) clitest.Outcome {
	fingerprint := roster.Fingerprint()
	return clitest.Run(c.t, append([]string{"ceremony", "join", c.dir, path, "--fingerprint", hex.EncodeToString(fingerprint[:]), "--seed", beaconValue}, flags...)...)
}

func TestWeakRostersAreNamedAndRefusedByCommandAndLibraryAlike(t *testing.T) {
	c := newCeremony(t, 256, 25)
	path, _ := c.with()
	if planned := clitest.Run(t, "check", path, "--json").Want(0); planned.Stderr != "" || planned.Object()["k"].(float64) > 25 {
		t.Fatalf("the planned roster gave %s%s", planned.Stdout, planned.Stderr)
	}
	for want, lines := range map[string][]string{
		"hold about 256 and 256 members": {`rule = "radius"`, "dims = 16", "side = 5"},
		"reveal":                         {"reveal_delay = 0"},
		"to mix":                         {"histories = 8"},
		"can be foreseen":                {`secret_interval = "24h"`},
		"on every instance":              {`secret_interval = "0s"`},
		"double-spend":                   {`dealing = "proof"`},
		"breaks consistency":             {"lanes = 4096"},
		"in the future":                  {"created = 2999-01-01T00:00:00Z"},
	} {
		path, roster := c.with(lines...)
		clitest.Run(t, "check", path).Want(clitest.Success, "warning: ", want)
		if joined := c.join(path, roster); joined.Status == clitest.Success || !strings.Contains(joined.Stderr, want) {
			t.Fatalf("%q: join gave %+v", lines, joined)
		}
		if _, err := roster.Join(c.dir, roster.Fingerprint(), [32]byte{1}); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("%q: Roster.Join gave %v", lines, err)
		}
	}
	path, roster := c.with("lanes = 128")
	c.join(path, roster).Want(clitest.Success, "not the planner's: lanes", "! the planner's choice is 256", beaconValue, "n0.example:7000")
}

func TestCheckShowsEveryKeyOfTheFile(t *testing.T) {
	c := newCeremony(t, 4, 1)
	path, roster := c.with("window = 9", "reveal_delay = 0")
	shown := clitest.Run(t, "check", path, "--json").Want(0).Object()
	heading, _, _ := strings.Cut(c.planned, "[[members]]")
	for _, key := range regexp.MustCompile(`(?m)^(\w+) = `).FindAllStringSubmatch(heading, -1) {
		if _, present := shown["parameters"].(map[string]any)[key[1]]; !present && key[1] != "kind" {
			t.Errorf("%s is not shown", key[1])
		}
	}
	if departures := fmt.Sprint(shown["departures"]); !strings.Contains(departures, "name:window planned:8 value:9") || strings.Contains(departures, "name:side") {
		t.Errorf("the departures are %s", departures)
	}
	if _, err := roster.Join(c.dir, roster.Fingerprint(), [32]byte{1}); err == nil {
		t.Error("Roster.Join took a reveal delay of 0")
	}
	c.join(path, roster).Want(clitest.Usage, "--accept-risk 1")
	c.join(path, roster, "--accept-risk", "1", "--seed", beaconValue[2:]).Want(clitest.Success, "--seed has 62 digits")
}

func TestPlanRatesWhatAFileHolds(t *testing.T) {
	c := newCeremony(t, 4, 1)
	path, _ := c.with()
	if got := clitest.Run(t, "plan", "--cluster", path, "--json").Want(0).Object(); got["protocol"] != "wbb" {
		t.Errorf("got %v", got)
	}
	result, dir := initIn(t, "--members 16 --faults 1 --protocol bracha")
	result.Want(0)
	file := filepath.Join(dir, home.ClusterFile)
	if got := clitest.Run(t, "plan", "--cluster", file, "--json").Want(0).Object(); got["protocol"] != "bracha" || got["stall"] != 0.0 {
		t.Errorf("got %v", got)
	}
	clitest.Run(t, "plan", "--cluster", file).Want(0, "The file has bracha")
}

func TestPlanNeverRecommendsARiskOfOne(t *testing.T) {
	for _, flags := range []string{"--w 20 --k 5", "--preset paper", "--rule radius --w 33 --k 24 --dims 16 --side 5", "--reveal-delay 0"} {
		call := strings.Fields("plan --members 256 --faults 25 " + flags)
		if text := clitest.Run(t, call...).Want(0, "Warning").Stdout; strings.Contains(text, "better choice") {
			t.Errorf("%s gave:\n%s", flags, text)
		}
		if got := clitest.Run(t, append(call, "--json")...).Object(); got["risk"] != 1.0 || !strings.Contains(fmt.Sprint(got["warnings"]), "is 1") {
			t.Errorf("%s gave %v", flags, got)
		}
	}
}

func TestASecretOnEveryInstanceIsRatedForItsPace(t *testing.T) {
	call := strings.Fields("plan --json --members 256 --faults 25 --secret-interval 0")
	if got := clitest.Run(t, call...).Want(0, "ten years at 1e+04 a second").Object(); got["risk"].(float64) < 1e-7 {
		t.Errorf("got %v", got)
	}
	result, _ := initIn(t, "--members 256 --faults 25 --secret-interval 0 --accept-risk 1e-9")
	result.Want(clitest.Usage, "--accept-risk")
}
