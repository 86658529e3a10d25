package logqueue

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
)

// output takes bytes while it has room, once it is open.
type output struct {
	open chan struct{}
	room int
	text strings.Builder
}

func (o *output) Write(data []byte) (int, error) {
	<-o.open
	count := min(o.room, len(data))
	o.room -= count
	if o.text.Write(data[:count]); count < len(data) {
		return count, syscall.ENOSPC
	}
	return count, nil
}

func TestStuckOutputHoldsUpNobodyAndItsLossIsTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &output{open: make(chan struct{}), room: 1 << 30}
		q := Start(slog.NewTextHandler(out, nil))
		logger := q.Logger().With("member", "m0")
		logger.Info("first")
		synctest.Wait()
		for i := range maxRecords + 7 {
			logger.Info("line", "number", i)
		}
		q.Close()
		close(out.open)
		synctest.Wait()
		lines := strings.Split(strings.TrimSpace(out.text.String()), "\n")
		last, notice := lines[len(lines)-2], lines[len(lines)-1]
		if q.Lost() != 7 || !strings.HasSuffix(last, fmt.Sprint("member=m0 number=", maxRecords-1)) || !strings.HasSuffix(notice, "lines=7") {
			t.Errorf("%d were lost, and the log ends with %q and %q", q.Lost(), last, notice)
		}
	})
}

func TestLogGoesOnAfterAFullDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &output{open: make(chan struct{}), room: 4}
		close(out.open)
		q := Start(slog.NewTextHandler(WholeLines(out), nil))
		q.Logger().Info("cut")
		q.Logger().Info("refused")
		synctest.Wait()
		out.room = 1 << 20
		q.Logger().Info("whole")
		q.Close()
		lines := strings.Split(out.text.String(), "\n")
		if len(lines) != 4 || lines[0] != "time" || !strings.HasSuffix(lines[1], "msg=whole") || !strings.HasSuffix(lines[2], "lines=2") {
			t.Errorf("got %q", lines)
		}
	})
}

func TestLastWordsAreGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &output{open: make(chan struct{}), room: 100}
		words := Impatient(out)
		for _, line := range []string{"first", "second"} {
			if _, err := io.WriteString(words, line); err == nil {
				t.Errorf("%s passed for written", line)
			}
		}
		close(out.open)
		if synctest.Wait(); out.text.String() != "first" {
			t.Errorf("got %q", out.text.String())
		}
	})
}
