package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/ledger"
)

// timeLimit ends a demo that is stuck.
const timeLimit = 3 * time.Minute

// LedgerConfig describes a run.
type LedgerConfig struct {
	Dir             string // empty, for wallets and stores
	Members, Faults int
	Protocol        string
	Rounds          int
}

// Line is one event of the story.
type Line struct{ Label, Text string }

// LedgerResult is what a run found.
type LedgerResult struct {
	Protocol                  string
	Story                     []Line
	State                     ledger.State // of the first member
	Agreed, DoubleSpendFailed bool
}

type person struct {
	name   string
	home   int
	path   string
	wallet *ledger.Wallet
}

type ledgerDemo struct {
	network
	LedgerResult
	alice, bob, carol person
}

// RunLedger starts a cluster, tells the story, compares the ledgers and stops it.
func RunLedger(ctx context.Context, cfg LedgerConfig) (_ LedgerResult, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	d := &ledgerDemo{alice: person{name: "Alice"}, bob: person{name: "Bob"}, carol: person{name: "Carol"}}
	defer func() { err = errors.Join(err, d.close()) }()
	for i, p := range d.people() {
		p.home, p.path = i%cfg.Members, filepath.Join(cfg.Dir, p.name+".wallet")
		if p.wallet, err = ledger.CreateWallet(p.path, memberName(p.home)); err != nil {
			return LedgerResult{}, err
		}
	}
	if err := d.start(cfg, map[ledger.Address]uint64{d.alice.wallet.Address(): 100, d.bob.wallet.Address(): 50}); err != nil {
		return LedgerResult{}, err
	}
	d.Protocol = d.nodes[0].Cluster().Protocol()
	for _, scene := range []func() error{
		func() error { return d.tellBalances(ctx, "Opening") },
		func() error { return d.pay(ctx, &d.alice, &d.bob, 30) },
		func() error { return d.pay(ctx, &d.bob, &d.carol, 60) },
		func() error { return d.pay(ctx, &d.carol, &d.alice, 1000) },
		func() error { return d.doubleSpend(ctx, 70) },
		func() error { return d.tellBalances(ctx, "Closing") },
		func() error { return d.compare(ctx) },
	} {
		if err := scene(); err != nil {
			return LedgerResult{}, err
		}
		if err := d.level(ctx); err != nil {
			return LedgerResult{}, err
		}
	}
	return d.LedgerResult, nil
}

func (d *ledgerDemo) people() []*person { return []*person{&d.alice, &d.bob, &d.carol} }

func (d *ledgerDemo) tell(label, format string, args ...any) {
	d.Story = append(d.Story, Line{label, fmt.Sprintf(format, args...)})
}

func (d *ledgerDemo) tellBalances(ctx context.Context, label string) error {
	var parts []string
	var total uint64
	for _, p := range d.people() {
		account, err := d.ledgers[len(d.ledgers)-1].Account(ctx, p.wallet.Address())
		if err != nil {
			return err
		}
		parts, total = append(parts, fmt.Sprintf("%s (at %s) has %d", p.name, memberName(p.home), account.Balance)), total+account.Balance
	}
	d.tell(label, "%s: %d in all", strings.Join(parts, ", "), total)
	return nil
}

func (d *ledgerDemo) pay(ctx context.Context, from, to *person, amount uint64) error {
	began := time.Now()
	_, err := from.wallet.Pay(ctx, d.ledgers[from.home], ledger.Payment{To: to.wallet.Address(), Amount: amount})
	if errors.Is(err, ledger.ErrOverdraft) {
		d.tell("Overdraft", "%s tries to pay %s %d: refused before anything is signed", from.name, to.name, amount)
		return nil
	}
	d.tell("Payment", "%s pays %s %d: committed in %v", from.name, to.name, amount, time.Since(began).Round(time.Millisecond))
	return err
}

// doubleSpend has Alice spend all that she has twice, from two copies of her wallet.
func (d *ledgerDemo) doubleSpend(ctx context.Context, amount uint64) error {
	twin, err := copyWallet(d.alice.path)
	if err != nil {
		return err
	}
	home := &accomplice{Ledger: d.ledgers[d.alice.home], node: d.nodes[d.alice.home], signed: make(chan struct{})}
	wallets, payees, outcomes := []*ledger.Wallet{d.alice.wallet, twin}, []*person{&d.bob, &d.carol}, make([]error, 2)
	var both sync.WaitGroup
	for i, wallet := range wallets {
		both.Go(func() {
			_, outcomes[i] = wallet.Pay(ctx, home, ledger.Payment{To: payees[i].wallet.Address(), Amount: amount})
		})
	}
	both.Wait()
	d.tell("Double spend", "Alice signs her last %d over to both Bob and Carol, and her home broadcasts both", amount)
	for i, err := range outcomes {
		switch {
		case err == nil:
			d.tell("", "to %s: committed, as the first in %s's stream", payees[i].name, memberName(d.alice.home))
		case errors.Is(err, ledger.ErrConflict):
			d.tell("", "to %s: FAILED, as every member discards a second transfer with one seq", payees[i].name)
		default:
			return err
		}
	}
	d.DoubleSpendFailed = (outcomes[0] == nil) != (outcomes[1] == nil)
	return nil
}

func copyWallet(path string) (*ledger.Wallet, error) {
	contents, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(path+".copy", contents, 0o600); err != nil {
		return nil, err
	}
	return ledger.OpenWallet(path + ".copy")
}

// accomplice is a home that waits for two transfers, and broadcasts both unchecked.
type accomplice struct {
	*ledger.Ledger
	node *witnesscast.Node
	// The two calls of Submit meet here.
	signed chan struct{}
}

func (a *accomplice) Submit(ctx context.Context, t ledger.Transfer) error {
	select {
	case a.signed <- struct{}{}:
	case <-a.signed:
	case <-ctx.Done():
	}
	data, err := t.MarshalBinary()
	if err == nil {
		_, err = a.node.Broadcast(ctx, witnesscast.Message{Topic: ledger.Topic, Data: data})
	}
	if err != nil {
		return err
	}
	return a.Ledger.Submit(ctx, t)
}

// level waits until every member has delivered as much as the foremost.
func (d *ledgerDemo) level(ctx context.Context) error {
	var most witnesscast.Cursor
	for _, node := range d.nodes {
		most = max(most, node.Cursor())
	}
	for _, node := range d.nodes {
		cursor := node.Cursor()
		if cursor >= most {
			continue
		}
		for delivery, err := range node.Deliveries(ctx, cursor) {
			if err != nil {
				return err
			}
			if delivery.Cursor >= most {
				break
			}
		}
	}
	return nil
}

func (d *ledgerDemo) compare(ctx context.Context) error {
	d.Agreed = true
	for i, l := range d.ledgers {
		state, err := l.State(ctx)
		if err != nil {
			return err
		}
		if i == 0 {
			d.State = state
		}
		d.Agreed = d.Agreed && state.Digest == d.State.Digest
	}
	return nil
}
