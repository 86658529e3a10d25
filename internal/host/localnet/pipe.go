package localnet

import (
	"io"
	"net"
	"os"
	"sync"
	"time"
)

// pipeBytes is how much one direction of a pipe holds before a write waits.
const pipeBytes = 32 << 10

// pipe is one end of a connection in memory. Unlike net.Pipe it has a buffer, as a
// socket has: both ends of a link write before they read.
type pipe struct{ in, out *stream }

func newPipe() (one, other pipe) {
	there, back := newStream(), newStream()
	return pipe{in: back, out: there}, pipe{in: there, out: back}
}

func (p pipe) Read(data []byte) (int, error)  { return p.in.read(data) }
func (p pipe) Write(data []byte) (int, error) { return p.out.write(data) }
func (p pipe) LocalAddr() net.Addr            { return memoryAddress("memory:0") }
func (p pipe) RemoteAddr() net.Addr           { return p.LocalAddr() }

func (p pipe) Close() error {
	p.in.close()
	p.out.close()
	return nil
}

func (p pipe) SetReadDeadline(at time.Time) error  { return p.in.setDeadline(&p.in.readBy, at) }
func (p pipe) SetWriteDeadline(at time.Time) error { return p.out.setDeadline(&p.out.writeBy, at) }

func (p pipe) SetDeadline(at time.Time) error {
	_ = p.SetReadDeadline(at) // it cannot fail
	return p.SetWriteDeadline(at)
}

type memoryAddress string

func (a memoryAddress) Network() string { return "memory" }
func (a memoryAddress) String() string  { return string(a) }

// stream is one direction of a pipe. It holds no memory while it is empty.
type stream struct {
	mutex           sync.Mutex
	changed         sync.Cond
	held            []byte
	closed          bool
	readBy, writeBy deadline
}

type deadline struct {
	timer  *time.Timer
	passed bool
}

func newStream() *stream {
	s := new(stream)
	s.changed.L = &s.mutex
	return s
}

func (s *stream) read(data []byte) (int, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for ; len(s.held) == 0; s.changed.Wait() {
		if s.closed {
			return 0, io.EOF
		} else if s.readBy.passed {
			return 0, os.ErrDeadlineExceeded
		}
	}
	count := copy(data, s.held)
	if s.held = s.held[count:]; len(s.held) == 0 {
		s.held = nil
	}
	s.changed.Broadcast()
	return count, nil
}

func (s *stream) write(data []byte) (written int, _ error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for written < len(data) {
		switch room := min(pipeBytes-len(s.held), len(data)-written); {
		case s.closed:
			return written, io.ErrClosedPipe
		case room > 0:
			s.held, written = append(s.held, data[written:written+room]...), written+room
			s.changed.Broadcast()
		case s.writeBy.passed:
			return written, os.ErrDeadlineExceeded
		default:
			s.changed.Wait()
		}
	}
	return written, nil
}

func (s *stream) close() {
	_ = s.setDeadline(&s.readBy, time.Time{})
	_ = s.setDeadline(&s.writeBy, time.Time{})
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.closed = true
	s.changed.Broadcast()
}

func (s *stream) setDeadline(d *deadline, at time.Time) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if d.timer != nil {
		d.timer.Stop()
	}
	if *d = (deadline{}); at.IsZero() || s.closed {
		return nil
	}
	var timer *time.Timer
	timer = time.AfterFunc(time.Until(at), func() {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		if d.timer == timer {
			d.passed = true
			s.changed.Broadcast()
		}
	})
	d.timer = timer
	return nil
}
