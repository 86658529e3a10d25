package mesh

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// gatherBytes is how much a socket gathers for one system call.
	gatherBytes = 128 << 10
	// maxHandshakeBytes is several times what an honest handshake takes.
	maxHandshakeBytes = 16 << 10
)

var errLongHandshake = errors.New("its handshake is too long")

// traffic counts the bytes of all links to one peer.
type traffic struct{ sent, received atomic.Uint64 }

// socket lies under TLS. It bounds a handshake, and after that it counts bytes,
// notices silence, and gathers TLS's small records into large writes.
type socket struct {
	net.Conn
	handshakeBytes int
	// traffic is nil during the handshake.
	traffic         *traffic
	silence         time.Duration
	readBy, writeBy deadline
	// written includes the handshake, as the kernel's counts do.
	written atomic.Uint64

	// mutex is needed because TLS also writes while it reads, to answer a key update.
	mutex    sync.Mutex
	gathered *[]byte // nil unless corked
	held     int
}

// deadline is set a little late, since moving a timer for each packet is costly.
type deadline struct{ at time.Time }

// renew reports whether it had to move the deadline, to leave the whole of wait.
func (d *deadline) renew(wait time.Duration) bool {
	if time.Until(d.at) >= wait {
		return false
	}
	d.at = time.Now().Add(wait + wait/8)
	return true
}

func (s *socket) Read(data []byte) (int, error) {
	if s.traffic == nil {
		if s.handshakeBytes >= maxHandshakeBytes {
			return 0, errLongHandshake
		}
		count, err := s.Conn.Read(data)
		s.handshakeBytes += count
		return count, err
	}
	if s.readBy.renew(s.silence) {
		_ = s.SetReadDeadline(s.readBy.at) // it fails only if the read will
	}
	count, err := s.Conn.Read(data)
	s.traffic.received.Add(uint64(count))
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("it has sent nothing for %v", s.silence)
	}
	return count, err
}

func (s *socket) Write(data []byte) (int, error) {
	if s.traffic == nil {
		s.written.Add(uint64(len(data)))
		return s.Conn.Write(data)
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.gathered == nil {
		return len(data), s.send(data)
	}
	for rest := data; len(rest) > 0; {
		count := copy((*s.gathered)[s.held:], rest)
		s.held, rest = s.held+count, rest[count:]
		if s.held == len(*s.gathered) {
			if err := s.sendGathered(); err != nil {
				return 0, err
			}
		}
	}
	return len(data), nil
}

// cork holds writes back until uncork.
func (s *socket) cork() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.gathered = borrow(gatherBytes)
}

func (s *socket) uncork() error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	err := s.sendGathered()
	giveBack(s.gathered)
	s.gathered = nil
	return err
}

func (s *socket) sendGathered() error {
	data := (*s.gathered)[:s.held]
	s.held = 0
	return s.send(data)
}

// send bears with a slow peer, but not with one that takes nothing.
func (s *socket) send(data []byte) error {
	for len(data) > 0 {
		if s.writeBy.renew(s.silence) {
			_ = s.SetWriteDeadline(s.writeBy.at) // it fails only if the write will
		}
		count, err := s.Conn.Write(data)
		s.written.Add(uint64(count))
		s.traffic.sent.Add(uint64(count))
		data = data[count:]
		switch late := errors.Is(err, os.ErrDeadlineExceeded); {
		case late && count == 0:
			return fmt.Errorf("it has read nothing for %v", s.silence)
		case !late && err != nil:
			return err
		}
	}
	return nil
}
