// Package cli is the wcast command: it parses the command line, runs one command and
// turns its error into an exit status. Each group of `wcast --help` is a package below.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	exitSuccess = 0
	exitFailure = 1 // a failed job or a broken property
	exitUsage   = 2 // a wrong call
)

// Main runs this process's command line and returns its exit status. The first
// interrupt asks the command to stop, and a second ends the process.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	return Run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
}

// Run runs one command line, given without the program's name, and returns its
// exit status.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	if len(args) == 0 {
		Run(ctx, []string{"--help"}, stdin, stderr, stderr)
		return exitUsage
	}
	env := &frame.Env{Context: ctx, Stdin: stdin, Stdout: stdout, Stderr: stderr, Args: args}
	err := dispatch(env, withAliases(args))
	if err == nil {
		return exitSuccess
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	// Errors quote paths, files and peers, none of which may steer the terminal.
	prefix := "wcast: "
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(env.Stderr, prefix+textfile.Printable(line))
		prefix = "  "
	}
	if _, ok := errors.AsType[frame.UsageError](err); ok {
		return exitUsage
	}
	return exitFailure
}

// withAliases accepts the other usual ways to ask for help and for the version.
func withAliases(args []string) []string {
	switch args[0] {
	case "help":
		return append(args[1:len(args):len(args)], "--help")
	case "--version":
		return append([]string{"version"}, args[1:]...)
	}
	return args
}

func dispatch(env *frame.Env, args []string) error {
	var line commands
	helped := false
	parser, err := kong.New(&line, append(valueMappers(),
		kong.Name("wcast"),
		kong.Description("Byzantine reliable broadcast for clusters of 1 to 4,096 members."),
		kong.Writers(env.Stdout, env.Stderr),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.Exit(func(int) { helped = true }),
	)...)
	if err != nil {
		return err
	}
	parsed, err := parser.Parse(args)
	if helped {
		return nil
	}
	if err != nil {
		return frame.Usagef("%w\nSee %s --help.", err, attemptedCommand(err))
	}
	env.JSON = line.JSON
	return parsed.Run(env)
}

func attemptedCommand(err error) string {
	name := ""
	if parse, ok := errors.AsType[*kong.ParseError](err); ok && parse.Context != nil {
		for node := parse.Context.Selected(); node != nil && node.Parent != nil; node = node.Parent {
			name = " " + node.Name + name
		}
	}
	return "wcast" + name
}
