package cli

import (
	"encoding/json"
	"strings"
	"testing"
)

// outcome is what one command line gave.
type outcome struct {
	t              *testing.T
	status         int
	stdout, stderr string
}

func invoke(t *testing.T, args ...string) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	status := Run(t.Context(), args, strings.NewReader(""), &stdout, &stderr)
	return outcome{t, status, stdout.String(), stderr.String()}
}

// want checks the exit status, and that the output holds each phrase.
func (o outcome) want(status int, phrases ...string) outcome {
	o.t.Helper()
	if o.status != status {
		o.t.Fatalf("exit status %d, want %d\n%s%s", o.status, status, o.stdout, o.stderr)
	}
	for _, phrase := range phrases {
		if !strings.Contains(o.stdout+o.stderr, phrase) {
			o.t.Errorf("no %q in:\n%s%s", phrase, o.stdout, o.stderr)
		}
	}
	return o
}

// object decodes standard output, which must be one JSON object and no more.
func (o outcome) object() (fields map[string]any) {
	o.t.Helper()
	if err := json.Unmarshal([]byte(o.stdout), &fields); err != nil {
		o.t.Fatalf("%v in %q", err, o.stdout)
	}
	return fields
}

func TestHelpAndWrongCalls(t *testing.T) {
	invoke(t, "--help").want(exitSuccess, "Usage: wcast", "version")
	invoke(t, "help", "completion").want(exitSuccess, "Usage: wcast completion")
	invoke(t, "vresion").want(exitUsage, `did you mean "version"`)
	invoke(t, "version", "--nope").want(exitUsage, "--nope", "wcast version --help")
	if bare := invoke(t).want(exitUsage, "Usage: wcast"); bare.stdout != "" {
		t.Errorf("a wrong call wrote to standard output: %s", bare.stdout)
	}
}

func TestErrorsCannotSteerTheTerminal(t *testing.T) {
	invoke(t, "\x1b[2J").want(exitUsage, `\x1b[2J`)
}

func TestVersion(t *testing.T) {
	invoke(t, "--version").want(exitSuccess, "wcast ")
	if fields := invoke(t, "version", "--json").want(exitSuccess).object(); fields["wire_version"] != 2.0 {
		t.Errorf("got %v", fields)
	}
}

func TestCompletion(t *testing.T) {
	for shell := range completionScripts {
		invoke(t, "completion", shell).want(exitSuccess, "complete --")
	}
	for line, want := range map[string]string{
		"comp":                    "compare completion",
		"completion ":             "bash zsh fish",
		"--json version --j":      "--json",
		"ceremony j":              "join",
		"init dir --protocol ":    "auto wbb bracha",
		"init dir --protocol = w": "wbb",
		"init dir --balances ":    "",
		"init --members 4 --fa":   "--faults",
	} {
		result := invoke(t, append([]string{"complete", "--"}, strings.Split(line, " ")...)...).want(exitSuccess)
		if got := strings.Join(strings.Fields(result.stdout), " "); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}
