package payments

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/ledger"
)

type payCommand struct {
	homeFlags
	passphraseFlag
	Wallet  string          `required:"" placeholder:"FILE" help:"The wallet to pay from. --node must be its home."`
	To      string          `required:"" placeholder:"ADDRESS" help:"The account to pay."`
	Amount  amountFlag      `required:"" placeholder:"A" help:"A whole number above zero."`
	Key     *frame.Verbatim `placeholder:"K" help:"Names the payment, such as an invoice number. All payments from one wallet with one key are one payment."`
	Cluster string          `placeholder:"FILE" help:"The file of the cluster to pay in (default: the one that the wallet is bound to, or first paid in)."`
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

With --key, repeat the command after any failure, from any copy of the wallet: it
pays once. With no key, run wcast wallet settle to learn what became of it.`
}

func (c payCommand) Run(env *frame.Env) error {
	payment, err := c.payment()
	if err != nil {
		return err
	}
	wallet, err := c.open(env, c.Wallet)
	if err != nil {
		return err
	}
	payment.Record = func(r ledger.Receipt) (err error) {
		if r.Committed && !r.Other {
			return printReceipt(env, r)
		}
		if r.Resumed {
			_, err = fmt.Fprintln(env.Stderr, describeReceipt(r))
		}
		return err
	}
	return c.withHome(env, func(ctx context.Context, home ledger.Home) error {
		_, err := wallet.Pay(ctx, home, payment)
		return err
	}, c.advice)
}

func (c payCommand) payment() (p ledger.Payment, err error) {
	if p.To, err = ledger.ParseAddress(c.To); err != nil {
		return p, frame.Usagef("--to: %w", err)
	}
	if p.Amount, err = ledger.ParseAmount(string(c.Amount)); err != nil {
		return p, frame.Usagef("--amount: %w", err)
	}
	if p.Key = string(frame.Given(c.Key, "")); c.Key != nil && p.Key == "" {
		return p, frame.Usagef("--key is empty, so it would not make a retry safe; give the payment a name, such as its invoice number")
	}
	if err := frame.Verbatim(p.Key).CheckEdges(); err != nil {
		return p, frame.Usagef("%w; remove it", err)
	}
	if c.Cluster != "" {
		p.Cluster, err = clusterID(c.Cluster)
	}
	return p, err
}

// advice is never to repeat a payment that has no key.
func (c payCommand) advice(err error) string {
	pending, conflict := errors.Is(err, ledger.ErrPending), errors.Is(err, ledger.ErrConflict)
	switch {
	case c.Key != nil && (pending || conflict):
		return "Run the same command again, with the same --key: it pays once."
	case pending:
		return fmt.Sprintf("To finish that transfer, run wcast wallet settle %s at the same node: it pays nothing new. Only a payment with --key is always safe to repeat.", frame.ShellWord(c.Wallet))
	case conflict:
		return "That is the home's word. Make sure of it with wcast history at another member."
	}
	return ""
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
		return fmt.Sprintf("The payment of %d to %s was signed earlier: seq %d, committed.", r.Amount, r.To, r.Seq)
	}
	return fmt.Sprintf("Paid %d to %s: seq %d, committed.", r.Amount, r.To, r.Seq)
}
