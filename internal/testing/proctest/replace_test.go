package proctest_test

import (
	"flag"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

var replace = flag.Bool("replace", false, "run TestReplaceEveryMemberUnderLoad")

const founders, opening = 4, 1_000_000

// payer is a customer who pays the next one 1, again and again, under a new key each time.
type payer struct {
	wallet, account string
	paid            atomic.Int64
}

// bank is a cluster under load, whose members come and go.
type bank struct {
	*proctest.Cluster
	t       *testing.T
	present []int
	sources []*source
	stops   []chan struct{}
	payers  [founders]payer
	// heirs holds, for each founder that is on its way out, where its customers go next.
	heirs [founders]atomic.Pointer[string]
}

// Every member sends, and every founder's customer pays, through all of the changes.
// Only a leaver's sender is ended before its change, as an operator would do.
func TestReplaceEveryMemberUnderLoad(t *testing.T) {
	if !*replace {
		t.Skip("needs -replace")
	}
	b := openBank(t)
	var closed atomic.Bool
	var paying sync.WaitGroup
	stopPaying := func() { closed.Store(true); paying.Wait() }
	defer stopPaying()
	for i := range founders {
		home := b.API(i)
		paying.Go(func() { b.keepPaying(i, home, &closed) })
		b.startSource(i)
	}
	for leaver := range founders {
		b.awaitProgress()
		b.replace(leaver)
	}
	b.awaitProgress()
	stopPaying()
	for _, i := range b.present {
		b.endSource(i)
	}
	for _, i := range b.present {
		b.checkMessages(i)
		b.checkMoney(i)
		wantNoBlame(t, b.Cluster, i)
	}
}

func openBank(t *testing.T) *bank {
	b, dir, table := &bank{t: t, present: []int{0, 1, 2, 3}}, t.TempDir(), "address,amount\n"
	for i := range b.payers {
		p := &b.payers[i]
		p.wallet = filepath.Join(dir, fmt.Sprint(i, ".wallet"))
		p.account = strings.TrimSpace(proctest.Succeed(t, "wallet", "new", p.wallet, "--home", fmt.Sprint("m", i)))
		table += fmt.Sprintf("%s,%d\n", p.account, opening)
	}
	b.Cluster = proctest.New(t, founders, append(clusterFlags(), "--balances", file(t, table))...)
	return b
}

// replace takes turns: both steps in one change, or first the newcomer and then the leaver.
func (b *bank) replace(leaver int) {
	name := fmt.Sprint("m", founders+leaver)
	newcomer := b.NewKey(name)
	heir := b.API(newcomer)
	add, remove := []string{"--add", b.Card(newcomer)}, []string{"--remove", fmt.Sprint("m", leaver), "--heir", name}
	admit := func(epoch proctest.Epoch) {
		b.Join(newcomer, epoch)
		b.present = append(b.present, newcomer)
		b.startSource(newcomer)
	}
	dismiss := func(flags []string) proctest.Epoch {
		b.endSource(leaver)
		b.heirs[leaver].Store(&heir)
		epoch := b.change(flags)
		b.present = b.present[1:]
		return epoch
	}
	if leaver%2 == 0 {
		admit(dismiss(slices.Concat(add, remove)))
	} else {
		admit(b.change(add))
		b.awaitProgress()
		dismiss(remove)
	}
	b.AwaitLeaving(leaver)
}

func (b *bank) change(flags []string) proctest.Epoch {
	via := b.present[len(b.present)-1]
	signed, began := b.Draft(via, b.present, flags...), time.Now()
	epoch := b.Apply(via, signed)
	b.t.Logf("epoch %d began after %v", epoch.Number, time.Since(began).Round(time.Millisecond))
	return epoch
}

func (b *bank) startSource(i int) {
	b.sources, b.stops = append(b.sources, &source{name: fmt.Sprint("m", i), node: b.API(i)}), append(b.stops, make(chan struct{}))
	b.sources[i].start(b.t, 0, b.stops[i])
}

func (b *bank) endSource(i int) {
	close(b.stops[i])
	want(b.t, b.sources[i].collect(b.t), 0)
}

// keepPaying lets a payment fail only at a home that is leaving. It is then repeated
// at the heir, under the same key, until the heir is there.
func (b *bank) keepPaying(i int, home string, closed *atomic.Bool) {
	p := &b.payers[i]
	for !closed.Load() {
		result := b.Command("pay", "--node", home, "--wallet", p.wallet, "--to", b.payers[(i+1)%founders].account,
			"--amount", "1", "--key", fmt.Sprint(p.paid.Load()), "--timeout", proctest.Patience.String())
		switch heir := b.heirs[i].Load(); {
		case result.Status == 0:
			p.paid.Add(1)
			time.Sleep(*pause)
		case heir != nil && home != *heir:
			home = *heir
			for !closed.Load() && !strings.Contains(b.Command("balance", "--json", "--node", home, p.account).Stdout, fmt.Sprintf(`"home":"m%d"`, founders+i)) {
				time.Sleep(*pause)
			}
		default:
			b.t.Errorf("a payment of m%d's customer failed: %s", i, result.Stderr)
			return
		}
	}
}

func (b *bank) awaitProgress() {
	for _, i := range b.present {
		send := b.sources[i].send
		before := len(send.Stdout())
		proctest.Eventually(b.t, fmt.Sprintf("m%d acknowledges new lines", i), func() bool {
			if send.Exited() {
				b.t.Fatalf("a send at m%d failed: %s", i, send.Stderr())
			}
			return len(send.Stdout()) > before
		})
	}
	for i := range b.payers {
		before := b.payers[i].paid.Load()
		proctest.Eventually(b.t, fmt.Sprintf("m%d's customer pays again", i), func() bool { return b.payers[i].paid.Load() > before+1 || b.t.Failed() })
	}
	if b.t.Failed() {
		b.t.FailNow()
	}
}

// checkMessages demands each line that was acknowledged, once and in order. Transfers
// take seqs too, so the lines' seqs have gaps.
func (b *bank) checkMessages(member int) {
	total := 0
	proctest.Eventually(b.t, fmt.Sprintf("m%d has every line", member), func() bool {
		seqs := map[string][]uint64{}
		for _, record := range (user{t: b.t, node: b.API(member)}).log() {
			if record.Topic != "" {
				continue
			}
			if seqs[record.Source] = append(seqs[record.Source], record.Seq); string(record.Data) != line(record.Source, len(seqs[record.Source])) {
				b.t.Fatalf("m%d has %q as line %d of %s", member, record.Data, len(seqs[record.Source]), record.Source)
			}
		}
		total = 0
		for _, s := range b.sources {
			if len(seqs[s.name]) < len(s.acknowledged) {
				return false
			} else if !slices.Equal(seqs[s.name], s.acknowledged) {
				b.t.Fatalf("m%d has the lines of %s under other seqs than were acknowledged", member, s.name)
			}
			total += len(s.acknowledged)
		}
		return true
	})
	b.t.Logf("m%d has all %d lines", member, total)
}

func (b *bank) checkMoney(member int) {
	var payments int64
	for i := range b.payers {
		p := &b.payers[i]
		payments += p.paid.Load()
		balance := fmt.Sprintf(`"balance":"%d"`, opening-p.paid.Load()+b.payers[(i+founders-1)%founders].paid.Load())
		proctest.Eventually(b.t, fmt.Sprintf("m%d shows %s for m%d's customer", member, balance, i), func() bool {
			return strings.Contains(b.Command("balance", "--json", "--node", b.API(member), p.account).Stdout, balance)
		})
	}
	proctest.Eventually(b.t, fmt.Sprintf("m%d has committed %d payments", member, payments), func() bool {
		state := proctest.Records[struct {
			Supply    string
			Committed int64
		}](b.t, want(b.t, b.Command("ledger", "--json", "--node", b.API(member)), 0).Stdout)[0]
		if state.Supply != strconv.Itoa(founders*opening) || state.Committed > payments {
			b.t.Fatalf("after %d payments, m%d has %+v", payments, member, state)
		}
		return state.Committed == payments
	})
	b.t.Logf("m%d has all %d payments", member, payments)
}
