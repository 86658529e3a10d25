package layout

import (
	"fmt"
	"slices"
	"testing"
)

// layers go from the bottom up. A package imports from its own and from those below.
var layers = [][]string{
	core: {"internal/core", "plan", "slash"},
	{"internal/host", ".", "api", "client", "ledger", "audit", "serve", "wcasttest"},
	{"internal/lab"},
	{"internal/cli", "cmd", "examples", "scripts"},
	{"internal/testing"},
}

const core = 0

func layerOf(dir string) int {
	return slices.IndexFunc(layers, func(roots []string) bool {
		return slices.ContainsFunc(roots, func(root string) bool { return within(dir, root) })
	})
}

func isCommandGroup(dir string) bool {
	return within(dir, "internal/cli") && dir != "internal/cli" && dir != "internal/cli/frame"
}

func wrongImports(s source) (faults []string) {
	from := s.dir()
	if layerOf(from) < 0 {
		return []string{from + " belongs to no layer"}
	}
	for _, spec := range s.Imports {
		why := ""
		switch to, own := ownDir(pathOf(spec)); {
		case !own:
		case layerOf(to) > layerOf(from):
			why = "imports run from cli to lab to host to core, and only tests import testing"
		case from == "internal/host/server" && (to == "internal/host/remote" || within(to, "client")):
			why = "what both need belongs in host/contract"
		case isCommandGroup(from) && isCommandGroup(to):
			why = "what groups of commands share belongs in cli/frame"
		case within(from, "examples") && within(to, "internal"):
			why = "an example may use only what users can"
		}
		if why != "" {
			faults = append(faults, fmt.Sprintf("%s imports %s: %s", s.name, pathOf(spec), why))
		}
	}
	return faults
}

func TestImportsRunOneWay(t *testing.T) {
	for _, s := range sources(t) {
		for _, fault := range wrongImports(s) {
			t.Error(fault)
		}
	}
}

func TestPlantedImportsAreFound(t *testing.T) {
	for from, to := range map[string]string{
		"internal/core/cluster": "/internal/host/textfile",
		"internal/core/engine":  "",
		"plan":                  "/ledger",
		"ledger":                "/internal/lab/sim",
		"internal/lab/demo":     "/internal/cli/frame",
		"cmd/wcast":             "/internal/testing/proctest",
		"internal/host/server":  "/internal/host/remote",
		"internal/cli/setup":    "/internal/cli/member",
		"examples/booking":      "/internal/core/wire",
		"internal/stray":        "/slash",
	} {
		if len(wrongImports(parse(t, from+"/planted.go", fmt.Sprintf("package p; import %q", module+to)))) != 1 {
			t.Errorf("%s may import %s", from, module+to)
		}
	}
	if len(wrongImports(parse(t, "internal/host/server/planted.go", fmt.Sprintf("package p; import %q", module+"/client")))) != 1 {
		t.Error("the server may import the public client")
	}
}
