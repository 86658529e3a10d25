package localnet

import (
	"os"
	"runtime"
)

const maxExtraThreads = 2

// AddThreads lets the process run a few more threads, until undo is called. A
// goroutine that waits for fsync keeps its thread's turn for a while, so many stores
// in one process would otherwise leave the cores idle. With many more, members
// interrupt each other and take smaller steps. It respects a GOMAXPROCS that the user has set.
func AddThreads(members int) (undo func()) {
	if os.Getenv("GOMAXPROCS") != "" {
		return func() {}
	}
	before := runtime.GOMAXPROCS(0)
	runtime.GOMAXPROCS(before + min(members, maxExtraThreads))
	return func() { runtime.GOMAXPROCS(before) }
}
