//go:build !windows

package errno

import "syscall"

const refused = syscall.ECONNREFUSED

var diskFull = []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT}
