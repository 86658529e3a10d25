package setup

import (
	"bufio"
	"fmt"
	"iter"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/ledger"
)

// openingSummary is what a member accepts with a cluster's genesis.
type openingSummary struct {
	Accounts int    `json:"accounts,omitempty"`
	Supply   uint64 `json:"supply,string,omitempty"`

	genesisBytes int
	balances     iter.Seq2[ledger.Address, uint64]
	// noLedger is why there are no balances.
	noLedger error
}

func summarizeOpening(spec cluster.Spec) openingSummary {
	names := make([]string, len(spec.Members))
	for i, member := range spec.Members {
		names[i] = member.Name
	}
	s := openingSummary{genesisBytes: len(spec.Genesis)}
	if s.balances, s.noLedger = ledger.OpeningBalances(spec.Genesis, names); s.noLedger == nil {
		for _, amount := range s.balances {
			s.Accounts, s.Supply = s.Accounts+1, s.Supply+amount
		}
	}
	return s
}

func (s openingSummary) opening() string {
	switch {
	case s.genesisBytes == 0:
		return ""
	case s.noLedger != nil:
		return fmt.Sprintf("none that this release can read, in a genesis of %d bytes", s.genesisBytes)
	case s.Accounts == 1:
		return fmt.Sprintf("1 account, with a supply of %d; wcast check --balances lists it", s.Supply)
	}
	return fmt.Sprintf("%d accounts, with a supply of %d; wcast check --balances lists them", s.Accounts, s.Supply)
}

// listBalances prints a balances file.
func (s openingSummary) listBalances(env *frame.Env) error {
	if s.noLedger != nil {
		return s.noLedger
	}
	out, buffered := bufio.NewWriter(env.Stdout), *env
	if buffered.Stdout = out; !env.JSON {
		fmt.Fprintln(out, "address,amount")
	}
	for address, amount := range s.balances {
		row := struct {
			Address ledger.Address `json:"address"`
			Amount  uint64         `json:"amount,string"`
		}{address, amount}
		if err := buffered.Print(row, fmt.Sprintf("%s,%d", address, amount)); err != nil {
			return err
		}
	}
	return out.Flush()
}
