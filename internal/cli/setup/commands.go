// Package setup holds the commands that make a cluster and judge its files.
package setup

// Commands are in the order that help shows them.
type Commands struct {
	Init     initCommand     `cmd:"" help:"Make a cluster: its file, and a directory for each member."`
	Ceremony ceremonyCommand `cmd:"" help:"Make a cluster whose members do not trust each other."`
	Check    checkCommand    `cmd:"" help:"Check a member's files, a cluster file or a roster, and rate it."`
	Plan     planCommand     `cmd:"" help:"Choose committee sizes, and see how safe they are."`
}
