package cli

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// sendInput is where send's messages come from.
type sendInput struct {
	name   string
	reader io.Reader
	byLine bool
	file   *os.File // nil unless we opened it
}

// inputError is a fault of the input, as against one of the node.
type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

func (c sendCommand) openInput(stdin io.Reader) (*sendInput, error) {
	if c.Text != nil {
		return &sendInput{name: "TEXT", reader: strings.NewReader(string(*c.Text))}, nil
	}
	input := &sendInput{name: c.File + c.Lines, byLine: c.Lines != ""}
	if input.name == "-" {
		input.name, input.reader = "standard input", stdin
		return input, nil
	}
	file, err := os.Open(input.name)
	if err != nil {
		return nil, usagef("%w; give a file that you can read, or - for standard input", textfile.FileError(input.name, err))
	}
	input.reader, input.file = file, file
	if info, err := file.Stat(); err == nil && info.IsDir() {
		input.close()
		return nil, usagef("%s is a directory; give a file", input.name)
	}
	return input, nil
}

func (in *sendInput) close() {
	if in.file != nil {
		in.file.Close()
	}
}

// survey reads a file of lines through once, so that a bad line stops it before
// any is sent. It returns their number, or 0 where there is no second reading.
func (in *sendInput) survey(env *Env, limit int) (lines int64, _ error) {
	if in.file == nil || !in.byLine {
		return 0, nil
	}
	if info, err := in.file.Stat(); err != nil || !info.Mode().IsRegular() {
		return 0, nil // the one reading will meet any real fault
	}
	warned := false
	for line, err := range in.payloads(limit) {
		if err != nil {
			return 0, fmt.Errorf("%w\n%s", err, "Nothing was sent.")
		}
		if lines++; !warned && !utf8.Valid(line) {
			warned = true
			env.Warnf("%s: line %d is not UTF-8, and is sent byte for byte; if it is text in a legacy code page, save such files as UTF-8", textfile.Printable(in.name), lines)
		}
	}
	_, err := in.file.Seek(0, io.SeekStart)
	return lines, err
}

// payloads yields each message's data, which is valid until the next.
func (in *sendInput) payloads(limit int) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		if !in.byLine {
			data, err := io.ReadAll(io.LimitReader(in.reader, int64(limit)+1))
			if len(data) > limit {
				err = fmt.Errorf("over this cluster's limit of %d bytes for a message; split it", limit)
			}
			yield(data, in.explain(err))
			return
		}
		for line, err := range textfile.Lines(in.reader, limit) {
			if !yield(line, in.explain(err)) {
				return
			}
		}
	}
}

func (in *sendInput) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, textfile.ErrLineTooLong):
		err = fmt.Errorf("%w for a message in this cluster; split that line", err)
	}
	return inputError{textfile.FileError(in.name, err)}
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
