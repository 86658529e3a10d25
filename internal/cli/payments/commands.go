// Package payments holds the commands that use the ledger.
package payments

// Commands are in the order that help shows them.
type Commands struct {
	Wallet  walletCommand  `cmd:"" help:"Make and look after an account's key."`
	Pay     payCommand     `cmd:"" help:"Pay from a wallet."`
	Balance balanceCommand `cmd:"" help:"Print an account's balance."`
	History historyCommand `cmd:"" help:"List an account's transfers."`
	Ledger  ledgerCommand  `cmd:"" help:"Print a member's ledger digest and counts."`
}
