package study

import "github.com/witnesscast/witnesscast/internal/core/engine"

type codingFlag struct {
	Coding engine.Coding `placeholder:"auto|always|never" help:"When a source sends a body in pieces that the others pass on (default auto: where that spares its link)."`
}
