package payments

import (
	"context"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/client"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/ledger"
)

// ledgerFlags are embedded in each command that calls a member's ledger.
type ledgerFlags struct {
	frame.NodeFlags
	Timeout time.Duration `default:"30s" help:"How long to wait; 0 is for ever."`
}

// withLedger runs job within the timeout.
func (f ledgerFlags) withLedger(env *frame.Env, job func(context.Context, client.Ledger) error) error {
	if err := frame.CheckPatience(f.Timeout); err != nil {
		return err
	}
	node, err := f.Connect()
	if err != nil {
		return err
	}
	defer node.Close()
	ctx, cancel := frame.WithPatience(env.Context, f.Timeout)
	defer cancel()
	return job(ctx, node.Ledger())
}

type ledgerCommand struct{ ledgerFlags }

func (ledgerCommand) Help() string {
	return "Members that have delivered the same transfers, and are settled, have the same digest."
}

func (c ledgerCommand) Run(env *frame.Env) error {
	return c.withLedger(env, func(ctx context.Context, home client.Ledger) error {
		s, err := home.State(ctx)
		if err != nil {
			return err
		}
		result := struct {
			Member    string `json:"member"`
			Digest    []byte `json:"digest"`
			Settled   bool   `json:"settled"`
			Supply    uint64 `json:"supply,string"`
			Committed uint64 `json:"committed"`
			Held      uint64 `json:"held"`
			Discarded uint64 `json:"discarded"`
		}{s.Member, s.Digest[:], s.Settled, s.Supply, s.Committed, s.Held, s.Discarded}
		digest := hex.EncodeToString(s.Digest[:])
		if !s.Settled {
			digest += " (changing: held transfers are being released)"
		}
		return env.Print(result, fmt.Sprintf("Member     %s\nDigest     %s\nSupply     %d\nTransfers  %d committed, %d held, %d discarded",
			textfile.Printable(s.Member), digest, s.Supply, s.Committed, s.Held, s.Discarded))
	})
}

type balanceCommand struct {
	ledgerFlags
	Address string `arg:"" help:"The account. Any member knows them all."`
}

func (c balanceCommand) Run(env *frame.Env) error {
	address, err := ledger.ParseAddress(c.Address)
	if err != nil {
		return frame.Usage(err)
	}
	return c.withLedger(env, func(ctx context.Context, home client.Ledger) error {
		a, err := home.Account(ctx, address)
		if err != nil {
			return err
		}
		result := struct {
			Address ledger.Address `json:"address"`
			Balance uint64         `json:"balance,string"`
			NextSeq uint64         `json:"next_seq"`
			Held    uint64         `json:"held"`
		}{address, a.Balance, a.NextSeq, a.Held}
		text := fmt.Sprintf("Balance   %d\nNext seq  %d\n", a.Balance, a.NextSeq)
		if a.Held > 0 {
			text += fmt.Sprintf("Held      %d, waiting for funds or for an earlier transfer\n", a.Held)
		}
		return env.Print(result, text)
	})
}
