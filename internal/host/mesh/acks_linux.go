package mesh

import (
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// acksOf asks the kernel. Without an answer, nothing seems outstanding.
func acksOf(conn net.Conn) (state acks) {
	socket, isSocket := conn.(syscall.Conn)
	if !isSocket {
		return state
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return state
	}
	_ = raw.Control(func(fd uintptr) {
		if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			state = acks{bytes: info.Bytes_acked, outstanding: info.Unacked > 0, bestTrip: time.Duration(info.Min_rtt) * time.Microsecond}
		}
	})
	return state
}
