package released

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/witnesscast/witnesscast/ledger"
)

// Owners have a wallet each, as NAME.wallet. Their homes are m0, m1 and m2.
var Owners = []string{"alice", "bob", "carol"}

// Wallets opens the wallets of Owners.
func Wallets(root string) ([]*ledger.Wallet, error) {
	wallets := make([]*ledger.Wallet, len(Owners))
	for i, owner := range Owners {
		var err error
		if wallets[i], err = ledger.OpenWallet(filepath.Join(root, owner+".wallet")); err != nil {
			return nil, err
		}
	}
	return wallets, nil
}

// View lists, a fact to a line, all that a program can read from one member.
// The member runs alone, so no peer can make up for what it fails to open.
func View(ctx context.Context, root string, member int) ([]string, error) {
	wallets, err := Wallets(root)
	if err != nil {
		return nil, err
	}
	members, stop, err := Start(root, member)
	if err != nil {
		return nil, err
	}
	v := &viewer{Member: members[0]}
	err = errors.Join(v.node(ctx), v.ledger(ctx, wallets), v.audit(ctx))
	return v.facts, errors.Join(err, stop())
}

type viewer struct {
	Member
	facts []string
}

func (v *viewer) note(format string, args ...any) {
	v.facts = append(v.facts, v.Name()+" "+fmt.Sprintf(format, args...))
}

func brief(data []byte) string {
	hash := sha256.Sum256(data)
	return fmt.Sprintf("%d:%x", len(data), hash[:8])
}

func (v *viewer) node(ctx context.Context) error {
	c := v.Cluster()
	v.note("cluster %x %s %v faults=%d genesis=%s", c.ID(), c.Protocol(), c.Members(), c.Faults(), brief(c.Genesis()))
	v.note("signs %s", brief(v.Sign("view", nil)))
	end := v.Cursor()
	v.note("cursor %d", end)
	for d, err := range v.Deliveries(ctx, 0) {
		if err != nil {
			return err
		}
		byID, err := v.Get(d.ID)
		if err != nil {
			return err
		}
		v.note("delivery %d %s topic=%q data=%s witnessed=%t get=%s", d.Cursor, d.ID, d.Topic, brief(d.Data), d.Witnessed, brief(byID.Data))
		if d.Cursor == end {
			break
		}
	}
	all, err := v.Evidence()
	for _, e := range all {
		v.note("evidence %s %q %s", e.Member, e.Kind, brief(e.Data))
	}
	return err
}

func (v *viewer) ledger(ctx context.Context, wallets []*ledger.Wallet) error {
	s, err := v.Ledger.State(ctx)
	if err != nil {
		return err
	}
	v.note("ledger %x supply=%d committed=%d held=%d discarded=%d", s.Digest, s.Supply, s.Committed, s.Held, s.Discarded)
	for i, wallet := range wallets {
		account, accountErr := v.Ledger.Account(ctx, wallet.Address())
		history, historyErr := v.Ledger.History(ctx, wallet.Address(), 0, 0)
		if err := errors.Join(accountErr, historyErr); err != nil {
			return err
		}
		v.note("account %s %s balance=%d next=%d held=%d", Owners[i], wallet.Address(), account.Balance, account.NextSeq, account.Held)
		for _, e := range history {
			v.note("history %s #%d amount=%d seq=%d balance=%d valid=%t", Owners[i], e.Number, e.Amount, e.Seq, e.Balance, e.Verify(s.ClusterID))
		}
	}
	return nil
}

func (v *viewer) audit(ctx context.Context) error {
	status, err := v.Auditor.Status(ctx)
	if err != nil {
		return err
	}
	for _, e := range status.Exposed {
		v.note("exposed %s %q segment=%d proof=%s", e.Member, e.Fault, e.Segment, brief(e.Proof))
	}
	for _, author := range v.Cluster().Members() {
		steps, err := v.AuditLog(ctx, author)
		if err != nil {
			return err
		}
		v.note("audit %s %q", author, steps)
	}
	return nil
}

// AuditLog waits for an author's steps up to LastInput. The Cheat has none.
func (m Member) AuditLog(ctx context.Context, author string) (steps []string, _ error) {
	if author == Cheat {
		return nil, nil
	}
	for segment, err := range m.Auditor.Segments(ctx, author, 0) {
		if err != nil {
			return nil, err
		}
		for _, step := range segment.Steps {
			steps = append(steps, fmt.Sprintf("%d %s:%s=%s", segment.Number, step.Input.From, step.Input.Data, step.Outputs[0].Data))
			if string(step.Input.Data) == LastInput {
				return steps, nil
			}
		}
	}
	return steps, nil
}
