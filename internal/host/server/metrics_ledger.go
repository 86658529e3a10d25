package server

import (
	"context"
	"time"

	"github.com/witnesscast/witnesscast/ledger"
)

// ledgerPatience is how long a scrape waits for a ledger that is working through the log.
const ledgerPatience = time.Second

func collectLedger(out samples, book *ledger.Ledger) {
	ctx, cancel := context.WithTimeout(context.Background(), ledgerPatience)
	defer cancel()
	state, err := book.State(ctx)
	out.one(gauge, "ledger_up", number(err == nil), "1 if the ledger is level with this node's log. Its other metrics are absent if not.")
	if err != nil {
		return
	}
	out.one(gauge, "ledger_supply", float64(state.Supply), "The sum of all balances.")
	out.one(gauge, "ledger_held_transfers", float64(state.Held), "Transfers that wait for funds or for an earlier one.")
	out.one(counter, "ledger_committed_transfers_total", float64(state.Committed), "Transfers that have moved money.")
	out.one(counter, "ledger_discarded_transfers_total", float64(state.Discarded), "Transfers in the log that can never count.")
}
