package cli_test

import (
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func TestHelpAndWrongCalls(t *testing.T) {
	clitest.Run(t, "--help").Want(clitest.Success, "Usage: wcast", "version")
	clitest.Run(t, "help", "completion").Want(clitest.Success, "Usage: wcast completion")
	clitest.Run(t, "vresion").Want(clitest.Usage, `did you mean "version"`)
	clitest.Run(t, "version", "--nope").Want(clitest.Usage, "--nope", "wcast version --help")
	if bare := clitest.Run(t).Want(clitest.Usage, "Usage: wcast"); bare.Stdout != "" {
		t.Errorf("a wrong call wrote to standard output: %s", bare.Stdout)
	}
}

func TestErrorsCannotSteerTheTerminal(t *testing.T) {
	clitest.Run(t, "\x1b[2J").Want(clitest.Usage, `\x1b[2J`)
}

func TestVersion(t *testing.T) {
	clitest.Run(t, "--version").Want(clitest.Success, "wcast ")
	if fields := clitest.Run(t, "version", "--json").Want(clitest.Success).Object(); fields["wire_version"] != 2.0 {
		t.Errorf("got %v", fields)
	}
}

func TestCompletion(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish"} {
		clitest.Run(t, "completion", shell).Want(clitest.Success, "complete --")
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
		result := clitest.Run(t, append([]string{"complete", "--"}, strings.Split(line, " ")...)...).Want(clitest.Success)
		if got := strings.Join(strings.Fields(result.Stdout), " "); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}
