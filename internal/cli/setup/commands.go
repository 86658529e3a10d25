// Package setup holds the commands that make a cluster, change it and judge its files.
package setup

// Commands are in the order that help shows them.
type Commands struct {
	Init     initCommand     `cmd:"" help:"Make a cluster: its file, and a directory for each member."`
	Ceremony ceremonyCommand `cmd:"" help:"Make a cluster whose members do not trust each other."`
	Change   changeCommand   `cmd:"" help:"Add, remove or re-key members, or set parameters, while the cluster runs."`
	Join     joinCommand     `cmd:"" help:"Make a card's directory a member, once a change has brought it in."`
	Check    checkCommand    `cmd:"" help:"Check a member's files, a cluster file or a roster, and rate it."`
	Plan     planCommand     `cmd:"" help:"Choose committee sizes, and see how safe they are."`
}
