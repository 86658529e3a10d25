package bench

import (
	"syscall"
	"time"
)

// processorTime is what this process has used so far, in the kernel and out of it.
func processorTime() (used time.Duration) {
	var created, exited, kernel, user syscall.Filetime
	process, _ := syscall.GetCurrentProcess()
	_ = syscall.GetProcessTimes(process, &created, &exited, &kernel, &user) // it fails only on a bad handle
	for _, ticks := range [...]syscall.Filetime{kernel, user} {
		used += 100 * (time.Duration(ticks.HighDateTime)<<32 | time.Duration(ticks.LowDateTime))
	}
	return used
}
