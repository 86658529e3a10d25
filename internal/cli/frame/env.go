// Package frame is what wcast's commands share: their process, their common flags
// and their ways to print.
package frame

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// Env is all that a command knows of its process.
type Env struct {
	Context context.Context // ends at the first interrupt
	Stdin   io.Reader
	Stdout  io.Writer // results only
	Stderr  io.Writer // progress, warnings and logs
	JSON    bool
	Args    []string // the command line, without the program's name
}

// Print writes one result: value as a line of JSON under --json, and otherwise
// text, which it ends with a newline. The caller makes users' text printable.
func (e *Env) Print(value any, text string) error {
	if e.JSON {
		return json.NewEncoder(textfile.JSONWriter(e.Stdout)).Encode(value)
	}
	_, err := fmt.Fprintln(e.Stdout, strings.TrimSuffix(text, "\n"))
	return err
}

// Warnf tells the user of a danger that does not stop the command.
func (e *Env) Warnf(format string, args ...any) {
	fmt.Fprintln(e.Stderr, "warning: "+textfile.Printable(fmt.Sprintf(format, args...)))
}

// Progress starts a bar on standard error, or a spinner if total is -1. It shows
// only on a terminal, and Finish erases it.
func (e *Env) Progress(description string, total int64) *progressbar.ProgressBar {
	if file, ok := e.Stderr.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) || total == 0 {
		return progressbar.DefaultSilent(total)
	}
	return progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(e.Stderr),
		progressbar.OptionSetDescription(description),
		progressbar.OptionShowCount(),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionClearOnFinish(),
	)
}
