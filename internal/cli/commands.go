package cli

// commands is the whole command line, in the order that help shows it.
type commands struct {
	JSON bool `name:"json" help:"Print results as JSON, one object a line."`

	Demo     demoCommand     `cmd:"" help:"Broadcast a text file through a whole cluster in this process."`
	Init     initCommand     `cmd:"" help:"Make a cluster: its file, and a directory for each member."`
	Run      runCommand      `cmd:"" help:"Run a member in the foreground."`
	Send     sendCommand     `cmd:"" help:"Broadcast messages through a running member."`
	Watch    watchCommand    `cmd:"" help:"Print a member's log, and then each new message."`
	Status   statusCommand   `cmd:"" help:"Show a member's state, and how many more faults its cluster can bear."`
	Ceremony ceremonyCommand `cmd:"" help:"Make a cluster whose members do not trust each other."`
	Check    checkCommand    `cmd:"" help:"Check a member's files, a cluster file or a roster, and rate it."`
	Rejoin   rejoinCommand   `cmd:"" help:"Bring back a member that has lost its state."`
	Evidence evidenceCommand `cmd:"" help:"List and export proofs of cheating, and verify them offline."`
	Bench    benchCommand    `cmd:"" help:"Measure a cluster of real nodes in this process."`
	Plan     planCommand     `cmd:"" help:"Choose committee sizes, and see how safe they are."`
	Sim      simCommand      `cmd:"" help:"Run the real engine in simulated time, against adversaries."`
	Compare  compareCommand  `cmd:"" help:"Simulate witnesses beside Bracha and the sampled broadcast, and chart them."`
	Wallet   walletCommand   `cmd:"" help:"Make and look after an account's key."`
	Pay      payCommand      `cmd:"" help:"Pay from a wallet."`
	Balance  balanceCommand  `cmd:"" help:"Print an account's balance."`
	History  historyCommand  `cmd:"" help:"List an account's transfers."`
	Ledger   ledgerCommand   `cmd:"" help:"Print a member's ledger digest and counts."`

	Version    versionCommand    `cmd:"" help:"Print the version of this program and of its formats."`
	Completion completionCommand `cmd:"" help:"Print a script that completes commands and flags in your shell."`
	Complete   completeCommand   `cmd:"" hidden:""`
}
