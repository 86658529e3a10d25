package payments

import (
	"context"
	"encoding/hex"
	"fmt"

	"github.com/witnesscast/witnesscast/client/ledgerclient"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

type ledgerCommand struct{ readFlags }

func (ledgerCommand) Help() string {
	return "Members that have delivered the same transfers, and are settled, have the same digest."
}

func (c ledgerCommand) Run(env *frame.Env) error {
	return c.read(env, func(ctx context.Context, home *ledgerclient.Ledger) error {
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
