package released

import (
	"flag"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

var record = flag.Bool("record", false, "write testdata/surface.txt from the program of -released")

// surface lists what scripts can rely on: commands, flags, variables, the JSON
// fields of results, routes and metrics.
type surface struct {
	t       *testing.T
	program proctest.Surroundings
	facts   map[string]bool
}

func TestSurfaceOfTheReleaseRemains(t *testing.T) {
	t.Parallel()
	s := surface{t: t, facts: map[string]bool{}}
	if *record {
		if s.program.Program = *releasedProgram; s.program.Program == "" {
			t.Fatal("-record needs -released")
		}
	}
	s.walkHelp("")
	s.runCommands()
	path := filepath.Join("testdata", "surface.txt")
	if *record {
		if err := os.WriteFile(path, []byte(strings.Join(slices.Sorted(maps.Keys(s.facts)), "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for _, fact := range lines(path) {
		if !s.facts[fact] {
			t.Errorf("the release had this, and it is gone: %s", fact)
		}
	}
}

func (s surface) note(words ...string) {
	s.facts[strings.Join(strings.Fields(strings.Join(words, " ")), " ")] = true
}

var (
	flagInHelp     = regexp.MustCompile(`(?m)^ {2,6}(?:(-\w), )?(--[\w-]+)`)
	variableInHelp = regexp.MustCompile(`\$WCAST_\w+`)
	metricType     = regexp.MustCompile(`(?m)^# TYPE (witnesscast_\w+ \w+)`)
)

func (s surface) walkHelp(command string) {
	help := s.program.Succeed(s.t, strings.Fields(command+" --help")...)
	for _, match := range flagInHelp.FindAllStringSubmatch(help, -1) {
		s.note("wcast", command, match[1])
		s.note("wcast", command, match[2])
	}
	for _, variable := range variableInHelp.FindAllString(help, -1) {
		s.note("wcast", command, variable)
	}
	if usage, _, _ := strings.Cut(help, "\n"); strings.Contains(usage, "<command>") {
		for child := range strings.FieldsSeq(s.program.Succeed(s.t, append(strings.Fields("complete -- "+command), "")...)) {
			s.walkHelp(command + " " + child)
		}
	}
}

func (s surface) runCommands() {
	dir := s.t.TempDir()
	wallet, balances := filepath.Join(dir, "wallet"), filepath.Join(dir, "balances.csv")
	address := s.run("wallet new", wallet, "--home", "m0")["address"].(string)
	if err := os.WriteFile(balances, []byte("address,amount\n"+address+",9\n"), 0o600); err != nil {
		s.t.Fatal(err)
	}
	c := s.program.Init(s.t, 2, "--balances", balances)
	c.StartIn(0, s.program)
	c.StartIn(1, s.program)
	c.AwaitReady(0)

	s.run("version")
	s.run("wallet address", wallet)
	s.run("init", filepath.Join(dir, "other"), "--members", "12", "--faults", "1", "--protocol", "wbb")
	s.run("check", filepath.Join(dir, "other"))
	s.run("ceremony key", filepath.Join(dir, "founder"), "--name", "ada", "--address", "127.0.0.1:7000")
	s.run("ceremony roster", filepath.Join(dir, "founder", "card.toml"), "--out", filepath.Join(dir, "roster.toml"))
	s.run("plan", "--members", "64", "--faults", "6")
	s.run("sim", "--members", "4", "--instances", "4")
	s.run("demo", "--members", "1", "--input", balances)
	node := "--node=" + c.API(0)
	s.run("send", node, "hello")
	s.run("watch", node, "--count", "1")
	s.run("status", node)
	s.run("pay", node, "--wallet", wallet, "--to", address, "--amount", "1")
	s.run("balance", node, address)
	s.run("history", node, address)
	s.run("ledger", node)
	for _, route := range []string{"/healthz", "/readyz", "/metrics"} {
		response, err := http.Get("http://" + c.API(0) + route)
		if err != nil {
			panic(err)
		}
		body := must(io.ReadAll(response.Body))
		response.Body.Close()
		s.note("GET", route, response.Status)
		for _, match := range metricType.FindAllSubmatch(body, -1) {
			s.note("metric", string(match[1]))
		}
	}
}

// run notes the fields of a command's results, and returns the last result.
func (s surface) run(command string, args ...string) (last map[string]any) {
	stdout := s.program.Succeed(s.t, slices.Concat(strings.Fields(command), args, []string{"--json"})...)
	for _, last = range proctest.Records[map[string]any](s.t, stdout) {
		s.noteFields("wcast "+command+" prints ", last)
	}
	return last
}

func (s surface) noteFields(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		delete(value, "last_error") // shown only if a link has failed
		for name, field := range value {
			s.note(path + "." + name)
			s.noteFields(path+"."+name, field)
		}
	case []any:
		for _, element := range value {
			s.noteFields(path+"[]", element)
		}
	case string:
		s.note(path, "as text")
	case float64:
		s.note(path, "as a number")
	case bool:
		s.note(path, "as true or false")
	}
}
