// Package member holds the commands that run a member, and send and read through it.
package member

// Commands are in the order that help shows them.
type Commands struct {
	Run     runCommand     `cmd:"" help:"Run a member in the foreground."`
	Send    sendCommand    `cmd:"" help:"Broadcast messages through a running member."`
	Watch   watchCommand   `cmd:"" help:"Print a member's log, and then each new message."`
	Receipt receiptCommand `cmd:"" help:"Get and check proof of a message or a payment, which rests on no single member."`
	Status  statusCommand  `cmd:"" help:"Show a member's state, and how many more faults its cluster can bear."`
}
