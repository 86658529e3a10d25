package contract

import "runtime/debug"

const module = "github.com/witnesscast/witnesscast"

// Release is the version of this module that the program was built with.
func Release() string {
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, part := range append(build.Deps, &build.Main) {
			if part.Path == module && part.Version != "" {
				return part.Version
			}
		}
	}
	return "(devel)"
}
