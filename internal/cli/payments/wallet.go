package payments

import (
	"context"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/client"
	"github.com/witnesscast/witnesscast/ledger"
)

type walletCommand struct {
	New     walletNewCommand     `cmd:"" help:"Make a key in a new file, and print its address."`
	Address walletAddressCommand `cmd:"" help:"Print a wallet's address."`
	Settle  walletSettleCommand  `cmd:"" help:"Finish a payment that was cut short, and pay nothing new."`
}

type walletNewCommand struct {
	File string `arg:"" help:"The file to make."`
	Home string `required:"" placeholder:"MEMBER" help:"The member that will broadcast the account's transfers. The cluster need not exist yet."`
}

func (c walletNewCommand) Run(env *frame.Env) error {
	if err := cluster.CheckName(c.Home); err != nil {
		return frame.Usagef("--home takes a member's name, such as m0: %w", err)
	}
	wallet, err := ledger.CreateWallet(c.File, c.Home)
	if err != nil {
		return err
	}
	return printAddress(env, wallet.Address())
}

type walletAddressCommand struct {
	File string `arg:"" help:"The wallet."`
}

func (c walletAddressCommand) Run(env *frame.Env) error {
	wallet, err := ledger.OpenWallet(c.File)
	if err != nil {
		return err
	}
	return printAddress(env, wallet.Address())
}

func printAddress(env *frame.Env, address ledger.Address) error {
	return env.Print(struct {
		Address ledger.Address `json:"address"`
	}{address}, address.String())
}

type walletSettleCommand struct {
	ledgerFlags
	File string `arg:"" help:"The wallet."`
}

func (c walletSettleCommand) Run(env *frame.Env) error {
	wallet, err := ledger.OpenWallet(c.File)
	if err != nil {
		return err
	}
	return c.withLedger(env, func(ctx context.Context, home client.Ledger) error {
		_, err := wallet.Settle(ctx, home, func(r ledger.Receipt) error { return printReceipt(env, r) })
		if errors.Is(err, ledger.ErrNotFound) && !errors.Is(err, ledger.ErrPending) {
			fmt.Fprintln(env.Stderr, "Nothing is pending.")
			return nil
		}
		return advisePending(err)
	})
}
