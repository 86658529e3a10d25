// Package overlap is for tests of real nodes, which mostly wait on timers.
package overlap

import "flag"

// Tests lets more parallel tests run at once than there are cores. Call it from TestMain.
func Tests() {
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
}
