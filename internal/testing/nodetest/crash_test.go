package nodetest

import (
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

func isEcho(m wire.Message) bool { return m.Kind == wire.KindEcho || m.Kind == wire.KindFallbackEcho }

func carries(m wire.Message, data string) bool {
	return m.Kind == wire.KindNotify && strings.Contains(string(m.Body), data)
}

// equivocate offers member 0 one body, lets crash stop it, and offers it another
// after its restart.
func equivocate(n *testnet, crash func(source *puppet, first wire.Message)) {
	source := n.puppet(3, nil)
	n.start(0)
	source.tell(0)
	crash(source, source.notify(n.Cluster.ID(), 1, "pay Alice"))
	n.start(0)
	source.tell(0, source.notify(n.Cluster.ID(), 1, "pay Bob"))
}

func TestRestartedMemberNeverEchoesASecondBody(t *testing.T) {
	eachProtocol(t, func(t *testing.T, n *testnet) {
		var echoed atomic.Bool
		n.allow(func(_, _ int, m wire.Message) bool { echoed.CompareAndSwap(false, isEcho(m)); return true })
		equivocate(n, func(source *puppet, first wire.Message) {
			source.tell(0, first)
			if !echoed.Load() {
				t.Fatal("the first body was not echoed")
			}
			n.cutPower(0, 0)()
		})
	})
}

func TestNoEchoLeavesBeforeItsSync(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	equivocate(n, func(source *puppet, first wire.Message) {
		var stop func()
		cut := n.disks[0].atSync(1, func() { stop = n.cutPower(0, 0) })
		source.send(0, first)
		n.await("the power is cut", cut)
		stop()
	})
}

func TestForgottenEchoShowsAsAContradiction(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	equivocate(n, func(source *puppet, first wire.Message) {
		before := n.disks[0].copy(0)
		source.tell(0, first)
		must(t, n.Stop(0))
		n.disks[0] = before
	})
	must(t, n.Stop(0))
	if len(n.contradictions) == 0 {
		t.Error("the tests would not notice a contradiction")
	}
	n.contradictions = nil
}

func TestPowerCutsLoseNothingAcknowledged(t *testing.T) {
	eachProtocol(t, func(t *testing.T, n *testnet) {
		n.startAll()
		traffic := load{net: n}
		everyone := n.Running()
		for round, victims := range [][]int{everyone, {1}, everyone, {2, 3}, everyone} {
			traffic.start(everyone...)
			traffic.awaitMore(10)
			var stop func()
			n.await("the power is cut", n.disks[victims[0]].atSync(1+round, func() { stop = n.cutPower(round%2*50, victims...) }))
			traffic.stop()
			stop()
			n.start(victims...)
		}
		for _, member := range everyone {
			n.send(member, "after all that, from "+n.Cluster.Members[member].Name)
		}
		traffic.verify()
	})
}

func TestBroadcastCompletesWhenOneOfTwoKilledMembersReturns(t *testing.T) {
	for name, victims := range map[string][]int{"two others": {2, 3}, "the source and another": {0, 3}} {
		t.Run(name, func(t *testing.T) {
			eachProtocol(t, func(t *testing.T, n *testnet) {
				n.startAll()
				var echoed [4]atomic.Bool
				var number atomic.Uint64
				n.allow(func(from, _ int, m wire.Message) bool {
					if carries(m, "order") {
						number.Store(m.Number)
					}
					echoed[from].CompareAndSwap(false, isEcho(m) && m.Source == 0 && m.Number == number.Load())
					return m.Kind == wire.KindNotify || number.Load() == 0
				})
				n.submit(0, "order", "")
				n.eventually("both have received it", func() bool { return echoed[victims[0]].Load() && echoed[victims[1]].Load() })
				n.cutPower(0, victims...)()
				n.allow(nil)
				n.start(victims[0])
				n.wantStream(0, "order")
			})
		})
	}
}

func TestMemberWithNoStateIsRefused(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	n.disks[0] = &disk{files: vfs.NewCrashableMem()}
	if err := n.Start(0); !errors.Is(err, store.ErrNoState) || !strings.Contains(err.Error(), "wcast rejoin") {
		t.Fatal(err)
	}
}

func TestOldCopySignsNoNumberTwice(t *testing.T) {
	eachProtocol(t, func(t *testing.T, n *testnet) {
		empty := n.disks[0].copy(0)
		n.startAll()
		sent := []string{"before the backup"}
		n.send(0, sent[0])
		for _, old := range []*disk{n.disks[0].copy(0), empty} {
			sent = append(sent, "forgotten", "sent at once from the old copy")
			n.send(0, "forgotten")
			must(t, n.Stop(0))
			n.disks[0] = old
			n.start(0)
			if seq := n.send(0, sent[len(sent)-1]); seq != uint64(len(sent)) {
				t.Errorf("message %d got seq %d", len(sent), seq)
			}
		}
		n.wantStream(0, sent...)
		n.wantNoBlame()
	})
}

func TestKeyOutlivesAPowerCut(t *testing.T) {
	eachProtocol(t, func(t *testing.T, n *testnet) {
		n.startAll()
		n.wait(n.submit(0, "delivered", "first key"))
		var proposed atomic.Bool
		n.allow(func(from, _ int, m wire.Message) bool {
			proposed.CompareAndSwap(false, carries(m, "under way"))
			return from != 0 || !proposed.Load()
		})
		n.submit(0, "under way", "second key")
		n.eventually("it is proposed", proposed.Load)
		n.cutPower(0, 0)()
		n.allow(nil)
		n.start(0)

		if second, first := n.wait(n.submit(0, "under way", "second key")), n.wait(n.submit(0, "delivered", "first key")); first != 1 || second != 2 {
			t.Errorf("the retries got seqs %d and %d", first, second)
		}
		if _, err := n.Node(0).Submit(n.ctx, "", []byte("other data"), "first key"); !errors.Is(err, node.ErrKeyReused) {
			t.Errorf("the key was reused: %v", err)
		}
		n.send(0, "last")
		n.wantStream(0, "delivered", "under way", "last")
	})
}

func TestFullDiskStopsAMemberUntilThereIsRoom(t *testing.T) {
	eachProtocol(t, func(t *testing.T, n *testnet) {
		n.startAll()
		n.send(1, "saved")
		n.disks[0].full.Store(true)
		var leaked atomic.Bool
		var unsaved atomic.Uint64
		n.allow(func(from, _ int, m wire.Message) bool {
			if carries(m, "unsaved") {
				unsaved.Store(m.Number)
			}
			leaked.CompareAndSwap(false, from == 0 && m.Kind.IsVote() && m.Source == 1 && m.Number == unsaved.Load())
			return true
		})
		n.send(1, "unsaved")
		n.await("the member stops", n.Node(0).Done())
		if err := n.Node(0).Err(); !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "make room") || n.Node(0).Status().Ready {
			t.Errorf("it stopped with: %v", err)
		}
		must(t, n.Stop(0))
		if err := n.Start(0); !errors.Is(err, syscall.ENOSPC) || leaked.Load() {
			t.Fatalf("a start on the full disk gave %v; a vote leaked: %v", err, leaked.Load())
		}
		n.disks[0].full.Store(false)
		n.start(0)
		n.wantStream(1, "saved", "unsaved")
	})
}

// rewrite changes the files of member 0's store that have this suffix.
func (d *disk) rewrite(t *testing.T, suffix string, change func([]byte) []byte) {
	names, err := d.files.List("/m0")
	must(t, err)
	for _, name := range names {
		if !strings.HasSuffix(name, suffix) {
			continue
		}
		file, err := d.files.OpenReadWrite("/m0/"+name, vfs.WriteCategoryUnspecified)
		must(t, err)
		content, err := io.ReadAll(file)
		must(t, err)
		_, err = file.WriteAt(change(content), 0)
		must(t, errors.Join(err, file.Close()))
	}
}

func TestTornWriteIsSurvivedAndDamageStopsTheMember(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	n.startAll()
	payment := strings.Repeat("pay 1 ", 10_000)
	forge := func(content []byte) []byte { return []byte(strings.Replace(string(content), "pay 1 ", "pay 9 ", 1)) }
	n.send(0, payment)
	n.send(0, "pay 1 more")
	n.cutPower(100, 0)() // as when only the process dies
	damagedLog := n.disks[0].copy(0)
	damagedLog.rewrite(t, ".log", forge)

	n.disks[0].rewrite(t, ".log", func(log []byte) []byte { return append(log, log[:len(log)/2]...) })
	n.start(0)
	n.send(0, "after the torn write")
	n.wantStream(0, payment, "pay 1 more", "after the torn write")
	must(t, n.Stop(0))

	n.disks[0] = damagedLog
	if err := n.Start(0); !errors.Is(err, store.ErrDamaged) || !strings.Contains(err.Error(), "wcast rejoin") {
		t.Errorf("a damaged log gives %v", err)
	}
}
