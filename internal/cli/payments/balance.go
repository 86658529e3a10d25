package payments

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/client/ledgerclient"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/ledger"
)

type balanceCommand struct {
	readFlags
	Address string `arg:"" help:"The account. Any member knows them all."`
	Cluster string `placeholder:"FILE" help:"Take f from this cluster file, and count only answers that its members have signed."`
}

func (balanceCommand) Help() string {
	return `With several members, as in --node A,B,C, it asks them all and prints what the most
of them say. It exits with 1 unless f+1 agree, of whom one is correct.`
}

type balanceRecord struct {
	Address  ledger.Address `json:"address"`
	Balance  uint64         `json:"balance,string"`
	NextSeq  uint64         `json:"next_seq"`
	Held     uint64         `json:"held"`
	Home     string         `json:"home"`
	NotReady string         `json:"not_ready,omitempty"`
	*agreementRecord
}

type agreementRecord struct {
	Agreed   bool     `json:"agreed"`
	Agreeing []string `json:"agreeing"`
	Needed   int      `json:"needed"`
	Signed   bool     `json:"signed"`
}

func (c balanceCommand) Run(env *frame.Env) error {
	address, err := ledger.ParseAddress(c.Address)
	if err != nil {
		return frame.Usage(err)
	}
	if c.Several() || c.Cluster != "" {
		return c.askAll(env, address)
	}
	return c.read(env, func(ctx context.Context, home *ledgerclient.Ledger) error {
		account, err := home.Account(ctx, address)
		if err != nil {
			return err
		}
		return printBalance(env, address, account, nil)
	})
}

func (c balanceCommand) askAll(env *frame.Env, address ledger.Address) error {
	members, err := c.DialAll(client.Config{ClusterFile: c.Cluster})
	if err != nil {
		return err
	}
	return c.using(env, members, c.AllowStale, func(ctx context.Context, all *ledgerclient.Ledger) error {
		a, err := all.Balance(ctx, address)
		if len(a.Members) == 0 {
			return adviseStale(err)
		}
		for _, dissent := range a.Dissent {
			env.Warnf("%s", dissent)
		}
		return errors.Join(printBalance(env, address, a.Account, &agreementRecord{err == nil, a.Members, a.Needed, c.Cluster != ""}), err)
	})
}

func printBalance(env *frame.Env, address ledger.Address, a ledger.Account, agreement *agreementRecord) error {
	warnStale(env, a.NotReady)
	text := fmt.Sprintf("Balance   %d\nNext seq  %d\n", a.Balance, a.NextSeq)
	home := cmp.Or(a.Home, address.Home())
	if !strings.EqualFold(home, address.Home()) {
		text += fmt.Sprintf("Home      %s, as the heir of %s\n", textfile.Printable(home), address.Home())
	}
	if a.Held > 0 {
		text += fmt.Sprintf("Held      %d, waiting for funds or for an earlier transfer\n", a.Held)
	}
	if agreement != nil {
		text += agreement.describe()
	}
	return env.Print(balanceRecord{address, a.Balance, a.NextSeq, a.Held, home, a.NotReady, agreement}, text)
}

func (r *agreementRecord) describe() string {
	verdict, basis := "NO", "on their own word; --cluster checks their signatures"
	if r.Agreed {
		verdict = "yes"
	}
	if r.Signed {
		basis = "signed"
	}
	return fmt.Sprintf("Agreed    %s, by %s, and it takes %d (%s)\n", verdict, textfile.Printable(strings.Join(r.Agreeing, " ")), r.Needed, basis)
}
