// Package upkeep holds the commands that recover a member, and deal with one that cheats.
package upkeep

// Commands are in the order that help shows them.
type Commands struct {
	Backup   backupCommand   `cmd:"" help:"Copy a member's state, whether it runs or not."`
	Verify   verifyCommand   `cmd:"" help:"Read all of a backup or a stopped member's store, and check it."`
	Restore  restoreCommand  `cmd:"" help:"Put a backup into a member that has lost its state."`
	Rejoin   rejoinCommand   `cmd:"" help:"Bring back a member that has lost its state, and has no backup."`
	Evidence evidenceCommand `cmd:"" help:"List and export proofs of cheating, and verify them offline."`
}
