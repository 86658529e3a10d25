package cli

// commands is the whole command line, in the order that help shows it.
type commands struct {
	JSON bool `name:"json" help:"Print results as JSON, one object a line."`

	Init       initCommand       `cmd:"" help:"Make a cluster: its file, and a directory for each member."`
	Ceremony   ceremonyCommand   `cmd:"" help:"Make a cluster whose members do not trust each other."`
	Check      checkCommand      `cmd:"" help:"Check a member's files, a cluster file or a roster, and rate it."`
	Rejoin     rejoinCommand     `cmd:"" help:"Bring back a member that has lost its state."`
	Version    versionCommand    `cmd:"" help:"Print the version of this program and of its formats."`
	Completion completionCommand `cmd:"" help:"Print a script that completes commands and flags in your shell."`
	Complete   completeCommand   `cmd:"" hidden:""`
}
