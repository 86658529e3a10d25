package frame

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

// Input is where the messages of send and demo come from.
type Input struct {
	Name   string
	reader io.Reader
	ByLine bool
	grows  bool
	file   *os.File // nil unless we opened it
}

// InputError is a fault of the input, as against one of the node.
type InputError struct{ error }

func (e InputError) Unwrap() error { return e.error }

// TextInput is one message, given on the command line.
func TextInput(text string) *Input {
	return &Input{Name: "TEXT", reader: strings.NewReader(text)}
}

// OpenInput opens a file, or stdin for "-", as one message or as one a line.
func OpenInput(path string, byLine bool, stdin io.Reader) (*Input, error) {
	input := &Input{Name: path, ByLine: byLine}
	if input.Name == "-" {
		input.Name, input.reader = "standard input", stdin
		return input, nil
	}
	file, err := os.Open(input.Name)
	if err != nil {
		return nil, Usagef("%w; give a file that you can read, or - for standard input", textfile.FileError(input.Name, err))
	}
	input.reader, input.file = file, file
	if info, err := file.Stat(); err == nil && info.IsDir() {
		input.Close()
		return nil, Usagef("%s is a directory; give a file", input.Name)
	}
	return input, nil
}

// Close leaves standard input open.
func (in *Input) Close() {
	if in.file != nil {
		in.file.Close()
	}
}

// ExpectGrowth holds back the last line of a file, if it has no end yet. A pipe
// ends only when its writer has finished.
func (in *Input) ExpectGrowth() { in.grows = in.isRegular() }

func (in *Input) isRegular() bool {
	file, isFile := in.reader.(*os.File)
	if !isFile {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// Survey reads a file of lines through once, so that a bad line stops it before
// any is sent. It returns their number, or 0 where there is no second reading.
func (in *Input) Survey(env *Env, limit int) (lines int64, _ error) {
	if in.file == nil || !in.ByLine || !in.isRegular() {
		return 0, nil // the one reading will meet any real fault
	}
	warned := false
	for line, err := range in.Payloads(limit) {
		if errors.Is(err, textfile.ErrUnended) {
			break // the lines before it are good
		} else if err != nil {
			return 0, fmt.Errorf("%w\n%s", err, "Nothing was sent.")
		}
		if lines++; !warned && !utf8.Valid(line) {
			warned = true
			env.Warnf("%s: line %d is not UTF-8, and is sent byte for byte; if it is text in a legacy code page, save such files as UTF-8", textfile.Printable(in.Name), lines)
		}
	}
	_, err := in.file.Seek(0, io.SeekStart)
	return lines, err
}

// Payloads yields each message's data, which is valid until the next.
func (in *Input) Payloads(limit int) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		if !in.ByLine {
			data, err := io.ReadAll(io.LimitReader(in.reader, int64(limit)+1))
			if len(data) > limit {
				err = fmt.Errorf("over this cluster's limit of %d bytes for a message; split it", limit)
			}
			yield(data, in.explain(err))
			return
		}
		lines := textfile.Lines
		if in.grows {
			lines = textfile.EndedLines
		}
		for line, err := range lines(in.reader, limit) {
			if !yield(line, in.explain(err)) {
				return
			}
		}
	}
}

func (in *Input) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, textfile.ErrLineTooLong):
		err = fmt.Errorf("%w for a message in this cluster; split that line", err)
	case errors.Is(err, textfile.ErrUnended):
		err = fmt.Errorf("%w; run the same command again once it has one, or add --complete if the line is whole", err)
	}
	return InputError{textfile.FileError(in.Name, err)}
}

// IsTerminal reports whether a person reads what is written to w.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
