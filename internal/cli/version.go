package cli

import (
	"fmt"
	"runtime"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/contract"
)

type versionCommand struct{}

func (versionCommand) Run(env *frame.Env) error {
	result := struct {
		Version  string `json:"version"`
		Wire     int    `json:"wire_version"`
		Go       string `json:"go"`
		Platform string `json:"platform"`
	}{contract.Release(), int(wire.Newest), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	return env.Print(result, fmt.Sprintf("wcast %s (wire protocol %d, %s, %s)", result.Version, result.Wire, result.Go, result.Platform))
}
