//go:build !unix

package member

import "os"

func outlastSignals() <-chan os.Signal { return nil }
