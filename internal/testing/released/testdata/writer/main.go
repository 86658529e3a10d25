// Command writer records clusters as the release leaves them. It compiles only
// inside the release, where scripts/released.sh puts it.
package main

import (
	"archive/zip"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/cli"
	"github.com/witnesscast/witnesscast/internal/engine"
	"github.com/witnesscast/witnesscast/internal/evidence"
	"github.com/witnesscast/witnesscast/internal/home"
	"github.com/witnesscast/witnesscast/internal/kv"
	"github.com/witnesscast/witnesscast/internal/released"
	"github.com/witnesscast/witnesscast/internal/sharing"
	"github.com/witnesscast/witnesscast/internal/store"
	"github.com/witnesscast/witnesscast/internal/wire"
	"github.com/witnesscast/witnesscast/ledger"
)

var ctx context.Context

func main() {
	var cancel context.CancelFunc
	ctx, cancel = context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	record(filepath.Join(os.Args[1], "bracha"), 4, "--protocol bracha")
	record(filepath.Join(os.Args[1], "wbb"), 6, "--protocol wbb --faults 1 --secret-interval 200ms --reveal-delay 8")
}

func record(out string, size int, flags string) {
	root := must(os.MkdirTemp("", "released"))
	defer os.RemoveAll(root)
	wallets := create(root, size, flags)
	everyone := []int{0, 1, 2, 3, 4, 5}[:size]

	// Two runs, so that the stores hold tables as well as a write-ahead log.
	members, stop := start(root, everyone...)
	broadcast(members)
	pay(members, wallets)
	check(stop())
	members, stop = start(root, everyone...)
	holdTransfer(members[2], wallets)
	leavePaymentPending(members[0], wallets)
	fillAuditLogs(root, members)
	await(func() bool { return settled(members) })
	leaveInstanceOpen(members)
	check(stop())
	writeEvidence(root)

	archive := must(os.Create(out + ".zip"))
	packer := zip.NewWriter(archive)
	check(errors.Join(packer.AddFS(os.DirFS(root)), packer.Close(), archive.Close()))
	var facts []string
	for i := range size {
		facts = append(facts, must(released.View(ctx, root, i))...)
	}
	check(os.WriteFile(out+".txt", []byte(strings.Join(facts, "\n")+"\n"), 0o644))
}

func create(root string, size int, flags string) (wallets []*ledger.Wallet) {
	for i, owner := range released.Owners {
		wallets = append(wallets, must(ledger.CreateWallet(filepath.Join(root, owner+".wallet"), fmt.Sprint("m", i))))
	}
	balances := filepath.Join(root, "balances.csv")
	check(os.WriteFile(balances, fmt.Appendf(nil, "address,amount\n%s,1000\n%s,50\n", wallets[0].Address(), wallets[1].Address()), 0o644))
	args := append([]string{"init", root, "--members", fmt.Sprint(size), "--balances", balances}, strings.Fields(flags)...)
	if cli.Run(ctx, args, nil, io.Discard, os.Stderr) != 0 {
		panic("init failed")
	}
	return wallets
}

func start(root string, chosen ...int) ([]released.Member, func() error) {
	members, stop, err := released.Start(root, chosen...)
	check(err)
	return members, stop
}

func broadcast(members []released.Member) {
	for _, m := range members {
		must(m.Broadcast(ctx, witnesscast.Message{Topic: "greetings", Data: []byte("hello"), Key: "first"}))
	}
	must(members[1].Submit(ctx, witnesscast.Message{}))
	must(members[1].Submit(ctx, witnesscast.Message{Topic: "Zoë", Data: []byte{0, 0xff}}))
	must(members[1].Broadcast(ctx, witnesscast.Message{Data: make([]byte, 100_000)}))
}

func pay(members []released.Member, wallets []*ledger.Wallet) {
	must(wallets[0].Pay(ctx, members[0].Ledger, ledger.Payment{To: wallets[1].Address(), Amount: 250}))
	must(wallets[0].Pay(ctx, members[0].Ledger, ledger.Payment{To: wallets[2].Address(), Amount: 5}))
	must(wallets[1].Pay(ctx, members[1].Ledger, ledger.Payment{To: wallets[2].Address(), Amount: 20}))
}

// holdTransfer has an account without funds pay carol 7, and adds a message to discard.
func holdTransfer(home released.Member, wallets []*ledger.Wallet) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	t := ledger.Transfer{From: must(ledger.NewAddress(home.Name(), key.Public().(ed25519.PublicKey))), To: wallets[2].Address(), Amount: 7, Seq: 1}
	copy(t.Signature[:], ed25519.Sign(key, t.Statement(home.Cluster().ID())))
	must(home.Broadcast(ctx, witnesscast.Message{Topic: ledger.Topic, Data: must(t.MarshalBinary())}))
	must(home.Broadcast(ctx, witnesscast.Message{Topic: ledger.Topic, Data: []byte("no transfer")}))
}

type cutOff struct{ ledger.Home }

func (cutOff) Submit(context.Context, ledger.Transfer) error { return errors.New("cut off") }

// leavePaymentPending leaves 100 for bob in alice's wallet, signed and never sent.
func leavePaymentPending(home released.Member, wallets []*ledger.Wallet) {
	_, err := wallets[0].Pay(ctx, cutOff{home.Ledger}, ledger.Payment{To: wallets[1].Address(), Amount: 100})
	if !errors.Is(err, ledger.ErrPending) {
		panic(err)
	}
}

func fillAuditLogs(root string, members []released.Member) {
	must(members[0].Auditor.Submit(ctx, []byte("m1")))
	for segment, err := range members[1].Auditor.Segments(ctx, "m1", 0) {
		must(segment, err)
		break // m1 has taken m0's output in
	}
	for _, m := range members {
		if _, err := m.Auditor.Submit(ctx, []byte(released.LastInput)); m.Name() != released.Cheat {
			check(err)
		}
	}
	for _, m := range members {
		await(func() bool { return m.Name() == released.Cheat || len(must(m.Auditor.Status(ctx)).Exposed) == 1 })
		for _, author := range members {
			must(m.AuditLog(ctx, author.Name()))
		}
	}
	check(os.WriteFile(filepath.Join(root, "audit.proof"), must(members[0].Auditor.Status(ctx)).Exposed[0].Proof, 0o644))
}

// settled also waits for the witnesses to move, by when each member has secrets pending.
func settled(members []released.Member) bool {
	for _, m := range members {
		s := m.Status()
		if s.Delivered != members[0].Status().Delivered || (s.Protocol == "wbb" && s.HistorySteps < 12) {
			return false
		}
	}
	return true
}

// leaveInstanceOpen has m0 sign and store a message that nobody else hears of.
func leaveInstanceOpen(members []released.Member) {
	for _, m := range members[1:] {
		check(m.Close())
	}
	must(members[0].Submit(ctx, witnesscast.Message{Topic: "open", Data: []byte("under way")}))
	await(func() bool { s := members[0].Status(); return s.Queued == 0 && s.OpenInstances > 0 })
	time.Sleep(time.Second) // nothing shows when its write is on the disk
}

// writeEvidence exports proof that the Cheat has signed twice, which under Bracha
// m0 also stores. Under WBB it adds proof of bad shares.
func writeEvidence(root string) {
	finder, cheat := must(home.Load(filepath.Join(root, "m0"))), must(home.Load(filepath.Join(root, released.Cheat)))
	c, header := cheat.Cluster, wire.Header{Source: wire.MemberID(cheat.Self), Number: 1000}
	first, _ := engine.Sign(c, cheat.Key, header, nil)
	second, _ := engine.Sign(c, cheat.Key, header, []byte{0, 0})
	twice := evidence.OfEquivocation(first, second)
	export := func(name string, e evidence.Evidence) {
		check(e.Verify(c))
		check(os.WriteFile(filepath.Join(root, name+".evidence"), e.Encode(), 0o644))
	}
	export("equivocation", twice)
	if c.Protocol != "wbb" {
		s := must(store.Open(finder.StoreDir(), finder.Owner(), store.Options{}))
		check(must(s.Apply([]kv.Write{{Key: evidence.Key(header.Source), Value: twice.Encode()}})).Wait())
		check(s.Close())
		return
	}
	commitment, shares := sharing.Deal(c, cheat.Key, header.Source, header.Number)
	for holder := range shares {
		shares[holder] = shares[holder][:32]
	}
	shares[2][0]++
	commitment.Root, shares = sharing.Commit(shares)
	header.Commitment = commitment
	digest := header.Digest(c.ID())
	header.Signature = cheat.Key.Sign(wire.HeaderDomain, c.ID(), digest[:])
	export("bad-shares", evidence.OfBadShares(&header, []sharing.Share{{Holder: 0, Data: shares[0]}, {Holder: 2, Data: shares[2]}}))
}

func await(holds func() bool) {
	for !holds() {
		check(ctx.Err())
		time.Sleep(10 * time.Millisecond)
	}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
