package payments

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/client"
	"github.com/witnesscast/witnesscast/ledger"
)

type payCommand struct {
	ledgerFlags
	Wallet string     `required:"" placeholder:"FILE" help:"The wallet to pay from. --node must be its home."`
	To     string     `required:"" placeholder:"ADDRESS" help:"The account to pay."`
	Amount amountFlag `required:"" placeholder:"A" help:"A whole number above zero."`
}

// amountFlag takes "-5" for its value, not for a flag, so the refusal names the real mistake.
type amountFlag string

func (a *amountFlag) Decode(ctx *kong.DecodeContext) error {
	if next := ctx.Scan.Peek(); next.IsEOL() || strings.HasPrefix(next.String(), "--") {
		return errors.New("it needs a value, such as 1500")
	}
	*a = amountFlag(ctx.Scan.Pop().String())
	return nil
}

func (payCommand) Help() string {
	return `Prints the transfer's seq once it has committed at the home. A payment that is
refused uses up nothing.

After a timeout or a crash, run the same command again: it finishes the saved
transfer, and does not pay twice. Another payment settles the saved one first.`
}

func (c payCommand) Run(env *frame.Env) error {
	to, err := ledger.ParseAddress(c.To)
	if err != nil {
		return frame.Usagef("--to: %w", err)
	}
	amount, err := ledger.ParseAmount(string(c.Amount))
	if err != nil {
		return frame.Usagef("--amount: %w", err)
	}
	wallet, err := ledger.OpenWallet(c.Wallet)
	if err != nil {
		return err
	}
	record := func(r ledger.Receipt) (err error) {
		if r.Committed && r.To == to && r.Amount == amount {
			return printReceipt(env, r)
		}
		if r.Resumed {
			_, err = fmt.Fprintln(env.Stderr, describeReceipt(r))
		}
		return err
	}
	return c.withLedger(env, func(ctx context.Context, home client.Ledger) error {
		_, err := wallet.Pay(ctx, home, ledger.Payment{To: to, Amount: amount, Record: record})
		return advisePending(err)
	})
}

func advisePending(err error) error {
	if errors.Is(err, ledger.ErrPending) {
		return fmt.Errorf("%w\nRun the same command again: it finishes the saved transfer, and does not pay twice.", err) //nolint:staticcheck // a whole sentence for a person
	}
	return err
}

type transferRecord struct {
	From   ledger.Address `json:"from"`
	To     ledger.Address `json:"to"`
	Amount uint64         `json:"amount,string"`
	Seq    uint64         `json:"seq"`
}

func recordTransfer(t ledger.Transfer) transferRecord {
	return transferRecord{t.From, t.To, t.Amount, t.Seq}
}

func printReceipt(env *frame.Env, r ledger.Receipt) error {
	result := struct {
		transferRecord
		Status  string `json:"status"`
		Resumed bool   `json:"resumed"`
	}{recordTransfer(r.Transfer), "committed", r.Resumed}
	if !r.Committed {
		result.Status = "superseded"
	}
	return env.Print(result, describeReceipt(r))
}

func describeReceipt(r ledger.Receipt) string {
	switch {
	case !r.Committed:
		return fmt.Sprintf("The saved payment of %d to %s paid nothing: another transfer took seq %d.", r.Amount, r.To, r.Seq)
	case r.Resumed:
		return fmt.Sprintf("Finished the saved payment of %d to %s: seq %d, committed.", r.Amount, r.To, r.Seq)
	}
	return fmt.Sprintf("Paid %d to %s: seq %d, committed.", r.Amount, r.To, r.Seq)
}
