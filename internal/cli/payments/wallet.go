package payments

import (
	"context"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/ledger"
)

type walletCommand struct {
	New        walletNewCommand        `cmd:"" help:"Make a key in a new file, and print its address."`
	Address    walletAddressCommand    `cmd:"" help:"Print a wallet's address."`
	Settle     walletSettleCommand     `cmd:"" help:"Finish a payment that was cut short, and pay nothing new."`
	Bind       walletBindCommand       `cmd:"" help:"Name the cluster that a wallet pays in."`
	Passphrase walletPassphraseCommand `cmd:"" help:"Set, change or remove a wallet's passphrase."`
}

type walletNewCommand struct {
	File string `arg:"" help:"The file to make."`
	Home string `required:"" placeholder:"MEMBER" help:"The member that will broadcast the account's transfers. The cluster need not exist yet."`

	AskPassphrase  bool   `xor:"passphrase" help:"Keep the key under a passphrase, typed at the terminal."`
	PassphraseFile string `xor:"passphrase" placeholder:"FILE" help:"Keep the key under the passphrase in this file."`
}

func (c walletNewCommand) Run(env *frame.Env) error {
	if err := cluster.CheckName(c.Home); err != nil {
		return frame.Usagef("--home takes a member's name, such as m0: %w", err)
	}
	wallet, err := c.create(env)
	if err != nil {
		return err
	}
	return printAddress(env, wallet.Address())
}

func (c walletNewCommand) create(env *frame.Env) (*ledger.Wallet, error) {
	if !c.AskPassphrase && c.PassphraseFile == "" {
		return ledger.CreateWallet(c.File, c.Home)
	}
	passphrase, err := newPassphrase(env, c.PassphraseFile, "--passphrase-file")
	if err != nil {
		return nil, err
	}
	return ledger.CreateLockedWallet(c.File, c.Home, passphrase)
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
	homeFlags
	File         string `arg:"" help:"The wallet."`
	ForgetPruned bool   `help:"First give up on the transfers that the cluster has pruned and this wallet never saw settled. Their keys can then pay again."`
}

func (c walletSettleCommand) Run(env *frame.Env) error {
	wallet, err := ledger.OpenWallet(c.File)
	if err != nil {
		return err
	}
	return c.withHome(env, func(ctx context.Context, home ledger.Home) error {
		record := func(r ledger.Receipt) error { return printReceipt(env, r) }
		if c.ForgetPruned {
			if err := wallet.ForgetPruned(ctx, home, record); err != nil {
				return err
			}
		}
		_, err := wallet.Settle(ctx, home, record)
		if errors.Is(err, ledger.ErrNotFound) && !errors.Is(err, ledger.ErrPending) {
			fmt.Fprintln(env.Stderr, "Nothing is pending. wcast history lists what has been paid.")
			return nil
		}
		return err
	}, func(err error) string {
		if errors.Is(err, ledger.ErrPending) {
			return "Run the same command again: it pays nothing new."
		}
		return ""
	})
}

type walletBindCommand struct {
	File    string `arg:"" help:"The wallet."`
	Cluster string `arg:"" help:"The cluster's file, from a source that you trust."`
}

func (c walletBindCommand) Run(env *frame.Env) error {
	wallet, err := ledger.OpenWallet(c.File)
	if err != nil {
		return err
	}
	id, err := clusterID(c.Cluster)
	if err != nil {
		return err
	}
	if err := wallet.Bind(env.Context, id); err != nil {
		return err
	}
	return env.Print(struct {
		ClusterID string `json:"cluster_id"`
	}{fmt.Sprintf("%x", id)}, fmt.Sprintf("The wallet pays in cluster %x.", id))
}

func clusterID(path string) ([32]byte, error) {
	c, err := witnesscast.LoadCluster(path)
	if err != nil {
		return [32]byte{}, err
	}
	return c.ID(), nil
}
