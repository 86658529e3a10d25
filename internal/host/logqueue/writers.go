package logqueue

import (
	"bytes"
	"io"
	"os"
	"time"
)

// WholeLines ends a line that a failure cut short, as on a full disk, so that it
// does not spoil the next. It takes a line for each write, one at a time.
func WholeLines(out io.Writer) io.Writer { return &wholeLines{out: out} }

type wholeLines struct {
	out io.Writer
	cut bool
}

func (w *wholeLines) Write(line []byte) (int, error) {
	if w.cut {
		if _, err := io.WriteString(w.out, "\n"); err != nil {
			return 0, err
		}
	}
	count, err := w.out.Write(line)
	w.cut = count > 0 && count < len(line)
	return count, err
}

// Impatient is for a process's last words. It gives up for good on an output
// that takes over a second.
func Impatient(out io.Writer) io.Writer { return &impatient{out: out} }

type impatient struct {
	out   io.Writer
	stuck bool
}

func (w *impatient) Write(data []byte) (int, error) {
	if w.stuck {
		return 0, os.ErrDeadlineExceeded
	}
	kept, written := bytes.Clone(data), make(chan error, 1)
	go func() {
		_, err := w.out.Write(kept)
		written <- err
	}()
	select {
	case err := <-written:
		if err != nil {
			return 0, err
		}
		return len(data), nil
	case <-time.After(patience):
		w.stuck = true
		return 0, os.ErrDeadlineExceeded
	}
}
