//go:build unix

package bench

import (
	"syscall"
	"time"
)

// processorTime is what this process has used so far, in the kernel and out of it.
func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
