//go:build unix

package member

import (
	"os"
	"os/signal"
	"syscall"
)

// outlastSignals keeps the signals that are no request to stop from stopping the
// process, for the rest of its life. It yields each hangup.
func outlastSignals() <-chan os.Signal {
	// A log's reader that has gone raises the first. A terminal raises the second
	// at a job in the background that writes to it.
	signal.Ignore(syscall.SIGPIPE, syscall.SIGTTOU)
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	return hangups
}
