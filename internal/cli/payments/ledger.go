package payments

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/ledger"
)

type ledgerCommand struct{ readFlags }

func (ledgerCommand) Help() string {
	return "Members that have delivered the same transfers, and are settled, have the same digest."
}

func (c ledgerCommand) Run(env *frame.Env) error {
	return c.read(env, func(ctx context.Context, home remote.Ledger) error {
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
			NotReady  string `json:"not_ready,omitempty"`
		}{s.Member, s.Digest[:], s.Settled, s.Supply, s.Committed, s.Held, s.Discarded, s.NotReady}
		warnStale(env, s.NotReady)
		digest := hex.EncodeToString(s.Digest[:])
		if !s.Settled {
			digest += " (changing: held transfers are being released)"
		}
		return env.Print(result, fmt.Sprintf("Member     %s\nDigest     %s\nSupply     %d\nTransfers  %d committed, %d held, %d discarded",
			textfile.Printable(s.Member), digest, s.Supply, s.Committed, s.Held, s.Discarded))
	})
}

type balanceCommand struct {
	readFlags
	Address string `arg:"" help:"The account. Any member knows them all."`
}

func (c balanceCommand) Run(env *frame.Env) error {
	address, err := ledger.ParseAddress(c.Address)
	if err != nil {
		return frame.Usage(err)
	}
	return c.read(env, func(ctx context.Context, home remote.Ledger) error {
		a, err := home.Account(ctx, address)
		if err != nil {
			return err
		}
		result := struct {
			Address  ledger.Address `json:"address"`
			Balance  uint64         `json:"balance,string"`
			NextSeq  uint64         `json:"next_seq"`
			Held     uint64         `json:"held"`
			Home     string         `json:"home"`
			NotReady string         `json:"not_ready,omitempty"`
		}{address, a.Balance, a.NextSeq, a.Held, cmp.Or(a.Home, address.Home()), a.NotReady}
		warnStale(env, a.NotReady)
		text := fmt.Sprintf("Balance   %d\nNext seq  %d\n", a.Balance, a.NextSeq)
		if !strings.EqualFold(result.Home, address.Home()) {
			text += fmt.Sprintf("Home      %s, as the heir of %s\n", textfile.Printable(result.Home), address.Home())
		}
		if a.Held > 0 {
			text += fmt.Sprintf("Held      %d, waiting for funds or for an earlier transfer\n", a.Held)
		}
		return env.Print(result, text)
	})
}
