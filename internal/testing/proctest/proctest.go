// Package proctest runs wcast as real processes, for tests.
//
// The test binary stands in for wcast, so nothing more is built, and the race
// detector covers the children too. A package that uses it needs:
//
//	func TestMain(m *testing.M) { proctest.Main(m) }
package proctest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/cli"
	"github.com/witnesscast/witnesscast/internal/testing/overlap"
)

// Patience is how long any one thing may take, on a machine that is very busy.
const Patience = 2 * time.Minute

const childVariable = "PROCTEST_IS_WCAST"

// executable is set by Main.
var executable string

// Main runs the tests, or in a child process, wcast.
func Main(m *testing.M) {
	if os.Getenv(childVariable) != "" {
		go exitWithParent()
		recordSyncs()
		os.Exit(cli.Main())
	}
	var err error
	if executable, err = os.Executable(); err != nil {
		panic(err)
	}
	overlap.Tests()
	os.Exit(m.Run())
}

// exitWithParent leaves no member running after a test that crashed.
func exitWithParent() {
	for parent := os.Getppid(); os.Getppid() == parent; {
		time.Sleep(time.Second)
	}
	os.Exit(1)
}

// Result is what a process has printed, and how it ended.
type Result struct {
	Stdout, Stderr string
	// Status is the exit status, or -1 after a signal.
	Status int
}

// Process is a wcast that was started. It is killed when the test ends.
type Process struct {
	t              testing.TB
	command        *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

// Surroundings are what a process is started in. The zero value is the usual.
type Surroundings struct {
	// Program, if set, is the wcast to run in place of this tree's.
	Program string
	Stdin   io.Reader
	// Stderr, if set, gets what Process.Stderr would.
	Stderr *os.File
	// Descriptors, if set, is its ulimit -n.
	Descriptors int
	// SyncLog, if set, is a file in which it notes its fsyncs, for CutPower.
	SyncLog string
}

// Start starts wcast. stdin may be nil.
func Start(t testing.TB, stdin io.Reader, args ...string) *Process {
	t.Helper()
	return Surroundings{Stdin: stdin}.Start(t, args...)
}

// Start starts wcast in these surroundings.
func (s Surroundings) Start(t testing.TB, args ...string) *Process {
	t.Helper()
	if executable == "" {
		t.Fatal("proctest: TestMain must call proctest.Main")
	}
	program := cmp.Or(s.Program, executable)
	p := &Process{t: t, command: exec.Command(program, args...), exited: make(chan struct{})}
	if s.Descriptors > 0 {
		p.command = exec.Command("sh", append([]string{"-c", `ulimit -n "$0" && exec "$@"`, strconv.Itoa(s.Descriptors), program}, args...)...)
	}
	p.command.Env = append(withoutSettings(os.Environ()), childVariable+"=1", syncLogVariable+"="+s.SyncLog)
	p.command.Stdin, p.command.Stdout, p.command.Stderr = s.Stdin, &p.stdout, &p.stderr
	if s.Stderr != nil {
		p.command.Stderr = s.Stderr
	}
	p.command.WaitDelay = time.Second // stdin may never end
	if err := p.command.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.command.Wait() // Result has the status
		close(p.exited)
	}()
	t.Cleanup(p.Kill)
	return p
}

// withoutSettings keeps a developer's own node and token out of the tests.
func withoutSettings(environment []string) []string {
	return slices.DeleteFunc(environment, func(entry string) bool { return strings.HasPrefix(entry, "WCAST_") })
}

// Run runs wcast to its end.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Start(t, nil, args...).Wait()
}

// Succeed is Run for a command that must exit with 0. It returns the standard output.
func Succeed(t testing.TB, args ...string) string {
	t.Helper()
	return Surroundings{}.Succeed(t, args...)
}

// Succeed is the function Succeed in these surroundings.
func (s Surroundings) Succeed(t testing.TB, args ...string) string {
	t.Helper()
	result := s.Start(t, args...).Wait()
	if result.Status != 0 {
		t.Fatalf("wcast %s: exit status %d\n%s", strings.Join(args, " "), result.Status, result.Stderr)
	}
	return result.Stdout
}

// Pid is the process's ID.
func (p *Process) Pid() int { return p.command.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) {
	if err := p.command.Process.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.t.Errorf("proctest: %v", err)
	}
}

// Kill ends the process with no warning, and waits for that.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.exited
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end by itself.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("wcast %s does not end\n%s", strings.Join(p.command.Args[1:], " "), p.Stderr())
	}
	return Result{Stdout: p.Stdout(), Stderr: p.Stderr(), Status: p.command.ProcessState.ExitCode()}
}

// Stdout is the standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr is the standard error so far.
func (p *Process) Stderr() string { return p.stderr.String() }

type output struct {
	mutex  sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(data []byte) (int, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.buffer.Write(data)
}

func (o *output) String() string {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.buffer.String()
}

// Records decodes what --json printed.
func Records[T any](t testing.TB, stdout string) (records []T) {
	t.Helper()
	for line := range strings.Lines(stdout) {
		var record T
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatalf("%v in the line %q", err, line)
		}
		records = append(records, record)
	}
	return records
}

// Eventually polls until a condition holds, and fails the test if it never does.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}
