package main

import (
	"go/parser"
	"go/token"
	"testing"
)

func TestEveryMutationStillApplies(t *testing.T) {
	named := map[string]bool{}
	for _, h := range hunts {
		for _, m := range h.mutations {
			path, mutant, err := m.apply("../..")
			if err == nil {
				_, err = parser.ParseFile(token.NewFileSet(), path, mutant, parser.SkipObjectResolution)
			}
			if err != nil || named[m.name] {
				t.Errorf("%s is named twice, or must follow the code that it changes: %v", m.name, err)
			}
			named[m.name] = true
		}
	}
}
