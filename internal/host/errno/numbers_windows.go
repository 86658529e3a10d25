package errno

import (
	"syscall"

	"golang.org/x/sys/windows"
)

// Package syscall has the Unix names here too, but Windows never returns those numbers.
const refused = windows.WSAECONNREFUSED

var diskFull = []syscall.Errno{windows.ERROR_DISK_FULL, windows.ERROR_HANDLE_DISK_FULL, windows.ERROR_DISK_QUOTA_EXCEEDED, syscall.ENOSPC}
