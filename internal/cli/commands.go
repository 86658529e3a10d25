package cli

import (
	"github.com/witnesscast/witnesscast/internal/cli/member"
	"github.com/witnesscast/witnesscast/internal/cli/payments"
	"github.com/witnesscast/witnesscast/internal/cli/setup"
	"github.com/witnesscast/witnesscast/internal/cli/study"
	"github.com/witnesscast/witnesscast/internal/cli/upkeep"
)

// commands is the whole command line, in the order that help shows it.
type commands struct {
	JSON bool `name:"json" help:"Print results as JSON, one object a line."`

	Setup    setup.Commands    `embed:"" group:"Set up a cluster:"`
	Member   member.Commands   `embed:"" group:"Run and use a member:"`
	Upkeep   upkeep.Commands   `embed:"" group:"Look after a member:"`
	Payments payments.Commands `embed:"" group:"Make payments:"`
	Study    study.Commands    `embed:"" group:"Try, measure and simulate:"`

	Version    versionCommand    `cmd:"" group:"About this program:" help:"Print the version of this program and of its formats."`
	Completion completionCommand `cmd:"" group:"About this program:" help:"Print a script that completes commands and flags in your shell."`
	Complete   completeCommand   `cmd:"" hidden:""`
}
