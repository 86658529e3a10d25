// Package clitest runs wcast commands inside a test's process.
package clitest

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/cli"
)

// The exit statuses that scripts rely on.
const (
	Success = 0
	Failure = 1
	Usage   = 2
)

// Outcome is what one command line gave.
type Outcome struct {
	t              *testing.T
	Status         int
	Stdout, Stderr string
}

// Run runs one command line, with nothing on standard input.
func Run(t *testing.T, args ...string) Outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	status := cli.Run(t.Context(), args, strings.NewReader(""), &stdout, &stderr)
	return Outcome{t, status, stdout.String(), stderr.String()}
}

// Want checks the exit status, and that the output holds each phrase.
func (o Outcome) Want(status int, phrases ...string) Outcome {
	o.t.Helper()
	if o.Status != status {
		o.t.Fatalf("exit status %d, want %d\n%s%s", o.Status, status, o.Stdout, o.Stderr)
	}
	for _, phrase := range phrases {
		if !strings.Contains(o.Stdout+o.Stderr, phrase) {
			o.t.Errorf("no %q in:\n%s%s", phrase, o.Stdout, o.Stderr)
		}
	}
	return o
}

// Object decodes standard output, which must be one JSON object and no more.
func (o Outcome) Object() (fields map[string]any) {
	o.t.Helper()
	if err := json.Unmarshal([]byte(o.Stdout), &fields); err != nil {
		o.t.Fatalf("%v in %q", err, o.Stdout)
	}
	return fields
}
