package payments

import (
	"context"
	"fmt"

	"github.com/witnesscast/witnesscast/client/ledgerclient"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/ledger"
)

type historyCommand struct {
	readFlags
	Address string `arg:"" help:"The account. Any member knows them all."`
	Count   *int   `placeholder:"N" help:"Stop after this many (default: all)."`
	Before  uint64 `placeholder:"NUMBER" help:"Continue after the entry with this number, on the same member."`
}

func (historyCommand) Help() string {
	return "Prints the committed transfers to and from an account, newest first."
}

func (c historyCommand) Run(env *frame.Env) error {
	address, err := ledger.ParseAddress(c.Address)
	if err != nil {
		return frame.Usage(err)
	}
	if c.Count != nil && *c.Count < 1 {
		return frame.Usagef("--count is %d; give 1 or more, or leave it out for all", *c.Count)
	}
	return c.read(env, func(ctx context.Context, home *ledgerclient.Ledger) error {
		state, err := home.State(ctx)
		if err != nil {
			return err
		}
		warnStale(env, state.NotReady)
		for before, printed := c.Before, 0; c.Count == nil || printed < *c.Count; {
			entries, err := c.page(env, home, address, before, printed)
			if err != nil || len(entries) == 0 {
				if err == nil && printed == 0 {
					fmt.Fprintln(env.Stderr, "No transfers.")
				}
				return err
			}
			for _, e := range entries {
				if err := printEntry(env, address, e); err != nil {
					return err
				}
				before, printed = e.Number, printed+1
			}
		}
		return nil
	})
}

// page has the whole timeout to itself, since a history may be long.
func (c historyCommand) page(env *frame.Env, home *ledgerclient.Ledger, address ledger.Address, before uint64, printed int) ([]ledger.Entry, error) {
	ctx, cancel := frame.WithPatience(env.Context, c.Timeout)
	defer cancel()
	limit := 0
	if c.Count != nil {
		limit = *c.Count - printed
	}
	return home.History(ctx, address, before, limit)
}

func printEntry(env *frame.Env, address ledger.Address, e ledger.Entry) error {
	result := struct {
		Number uint64 `json:"number"`
		transferRecord
		Balance uint64 `json:"balance,string"`
	}{e.Number, recordTransfer(e.Transfer), e.Balance}
	change, direction, other := fmt.Sprint("+", e.Amount), "from", e.From
	if e.From == address {
		change, direction, other = fmt.Sprint("-", e.Amount), "to", e.To
	}
	if e.From == e.To {
		change = fmt.Sprint("±", e.Amount)
	}
	return env.Print(result, fmt.Sprintf("#%-6d %10s  balance %-10d %4s %s  seq %d", e.Number, change, e.Balance, direction, other, e.Seq))
}
