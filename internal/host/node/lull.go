package node

import (
	"errors"
	"os"
	"runtime"
)

// lull finds the moment at which the links have been read of all that had come.
//
// Go's scheduler runs a goroutine that has just been woken before it looks at the
// network again. A busy flusher would so take a step, with its fsync and its packet
// to every peer, for a small part of the input that is waiting. A byte through a
// pipe queues up behind that input instead, and takes no time if there is none.
type lull struct {
	in, out *os.File
	passed  chan struct{}
}

func newLull() (*lull, error) {
	out, in, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	l := &lull{in: in, out: out, passed: make(chan struct{})}
	go l.relay()
	return l, nil
}

func (l *lull) relay() {
	defer close(l.passed)
	for token := make([]byte, 1); ; l.passed <- struct{}{} {
		if _, err := l.out.Read(token); err != nil {
			return
		}
	}
}

var lullToken = []byte{0}

func (l *lull) await() {
	if _, err := l.in.Write(lullToken); err == nil {
		<-l.passed
	}
	runtime.Gosched() // readers that woke with the pipe may be in line behind it
}

func (l *lull) close() error {
	err := l.in.Close()
	<-l.passed
	return errors.Join(err, l.out.Close())
}
