package cli

// commands is the whole command line, in the order that help shows it.
type commands struct {
	JSON bool `name:"json" help:"Print results as JSON, one object a line."`

	Version    versionCommand    `cmd:"" help:"Print the version of this program and of its formats."`
	Completion completionCommand `cmd:"" help:"Print a script that completes commands and flags in your shell."`
	Complete   completeCommand   `cmd:"" hidden:""`
}
