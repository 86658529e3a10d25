package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

type versionCommand struct{}

func (versionCommand) Run(env *frame.Env) error {
	result := struct {
		Version  string `json:"version"`
		Wire     int    `json:"wire_version"`
		Go       string `json:"go"`
		Platform string `json:"platform"`
	}{"(devel)", int(wire.Newest), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		result.Version = build.Main.Version
	}
	return env.Print(result, fmt.Sprintf("wcast %s (wire protocol %d, %s, %s)", result.Version, result.Wire, result.Go, result.Platform))
}
