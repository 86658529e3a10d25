// Package upkeep holds the commands that recover a member, and deal with one that cheats.
package upkeep

// Commands are in the order that help shows them.
type Commands struct {
	Rejoin   rejoinCommand   `cmd:"" help:"Bring back a member that has lost its state."`
	Evidence evidenceCommand `cmd:"" help:"List and export proofs of cheating, and verify them offline."`
}
