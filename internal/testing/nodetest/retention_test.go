package nodetest

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

const (
	retained  = 512 << 10
	bulkBytes = 32 << 10
)

var bulk = strings.Repeat("x", bulkBytes)

func newPruningNet(t *testing.T, protocol cluster.Protocol) *testnet {
	t.Parallel()
	params, err := cluster.DefaultParams(4, 1, string(protocol))
	must(t, err)
	params.RetainBytes = retained
	return newNetWith(t, 4, params)
}

// fillUntil sends from some members in turn until something holds.
func (n *testnet) fillUntil(what string, senders []int, holds func() bool) {
	n.t.Helper()
	sent := 0
	n.eventually(what, func() bool {
		sent++
		n.send(senders[sent%len(senders)], fmt.Sprint(sent, bulk))
		return holds()
	})
}

func (n *testnet) prunePast(cursor uint64, members ...int) {
	n.t.Helper()
	n.fillUntil("the logs are pruned", members, func() (all bool) {
		all = true
		for _, member := range members {
			all = all && n.Node(member).Oldest() > cursor
		}
		return all
	})
}

func (n *testnet) bodyBytes(member int) (total int64) {
	files := n.disks[member].files
	names, err := files.List(n.StoreDir(member))
	must(n.t, err)
	for _, name := range names {
		if info, err := files.Stat(files.PathJoin(n.StoreDir(member), name)); err == nil && strings.HasSuffix(name, ".bodies") {
			total += info.Size()
		}
	}
	return total
}

// digester is an application whose state is a running hash of each stream.
type digester struct {
	mutex  sync.Mutex
	hashes [8][sha256.Size]byte
	cursor uint64
	loads  int
}

// padding spreads a state over chunks of every size.
var padding = bytes.Repeat([]byte("padding "), 4<<10)

func (n *testnet) digest(member int) *digester {
	d, running := new(digester), n.Node(member)
	app, err := running.Application("digester")
	must(n.t, err)
	done := make(chan struct{})
	n.t.Cleanup(func() { running.Close(); <-done })
	go func() {
		defer close(done)
		err := d.follow(n.ctx, running, app)
		for errors.Is(err, node.ErrPruned) {
			if err = app.Load(n.ctx, d.load); err == nil {
				err = d.follow(n.ctx, running, app)
			}
		}
		if !errors.Is(err, node.ErrClosed) && n.ctx.Err() == nil {
			n.t.Errorf("the application of member %d: %v", member, err)
		}
	}()
	return d
}

func (d *digester) follow(ctx context.Context, n *node.Node, app *node.Application) error {
	for e, err := range n.Follow(ctx, d.cursor) {
		if err == nil && e.Cut != nil {
			err = app.Save(ctx, e.Cut.Epoch, func(w io.Writer) error {
				_, err := w.Write(d.state())
				return err
			})
		}
		if err != nil {
			return err
		}
		if d.mutex.Lock(); e.Cut == nil {
			d.hashes[e.Source], d.cursor = sha256.Sum256(append(e.Data, d.hashes[e.Source][:]...)), e.Cursor
		}
		d.mutex.Unlock()
	}
	return nil
}

func (d *digester) state() (state []byte) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for _, hash := range d.hashes {
		state = append(state, hash[:]...)
	}
	return append(state, padding...)
}

func (d *digester) load(cut node.Event, r io.Reader) error {
	state, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for i := range d.hashes {
		d.hashes[i] = [sha256.Size]byte(state[i*sha256.Size:])
	}
	d.cursor, d.loads = cut.Cursor, d.loads+1
	return nil
}

func TestPruningGivesRoomBackAndSkipsNothingInSilence(t *testing.T) {
	n := newPruningNet(t, cluster.Bracha)
	n.configure = func(member int, options *node.Options) { options.KeepAll = member == 3 }
	n.startAll()
	first := n.wait(n.submit(0, "once", "key"))
	n.prunePast(6*retained/bulkBytes, 0, 1, 2)
	n.eventually("the files are gone", func() bool { return n.bodyBytes(0) <= 2*retained })

	member := n.Node(0)
	for _, err := range member.Deliveries(n.ctx, 0) {
		if pruned, is := errors.AsType[*node.PrunedError](err); !is || member.CheckCursor(pruned.Oldest-1) == nil {
			t.Fatalf("a reader from the start gets %v", err)
		}
	}
	if _, err := member.Get(0, first); !errors.Is(err, node.ErrPruned) || member.Pruned(0) < first {
		t.Errorf("Get of a pruned message gives %v", err)
	}
	if d, err := n.Node(3).Get(0, first); err != nil || string(d.Data) != "once" {
		t.Errorf("the member that keeps all has %q: %v", d.Data, err)
	}
	if kept := (member.Cursor() - member.Oldest()) * bulkBytes; kept < retained*9/10 {
		t.Errorf("only %d bytes are kept", kept)
	}
	if again := n.wait(n.submit(0, "another", "key")); again == first {
		t.Error("a retry key has outlived its message")
	}
	n.wantNoBlame()
}

func TestReaderAtTheEdgeGetsEveryMessageOrTheError(t *testing.T) {
	n := newPruningNet(t, cluster.Bracha)
	n.startAll()
	member := n.Node(0)
	for refusals := 0; refusals < 3; {
		last := member.Oldest()
		n.send(1, bulk)
		n.send(0, bulk)
		for d, err := range member.Deliveries(n.ctx, last) {
			if errors.Is(err, node.ErrPruned) {
				refusals++
				break
			}
			if must(t, err); d.Cursor != last+1 {
				t.Fatalf("cursor %d follows %d", d.Cursor, last)
			}
			// The log outruns this reader.
			last = d.Cursor
			for range 3 {
				n.send(1, bulk)
			}
		}
	}
}

func TestLaggardAndNewcomerStartFromASnapshot(t *testing.T) {
	n := newPruningNet(t, cluster.WBB)
	n.startAll()
	apps := []*digester{n.digest(0), n.digest(1), n.digest(2)}
	n.send(3, "before it left")
	must(t, n.Stop(3))
	n.prunePast(2*retained/bulkBytes, 0, 1, 2)

	change := n.Cluster.NewChange()
	card, err := n.Card("m4")
	must(t, err)
	change.Add, n.disks = []cluster.Card{card}, append(n.disks, newDisk())
	must(t, n.Sign(&change))
	n.start(3)
	apps = append(apps, n.digest(3))
	n.eventually("the laggard is ready", func() bool { return n.Node(3).Status().Ready })
	must(t, n.Apply(n.ctx, 0, change))
	n.prunePast(n.Node(0).Cursor(), 0, 1, 2, 3)
	n.start(4)
	apps = append(apps, n.digest(4))
	if seqs := [...]uint64{n.send(4, "hello"), n.send(3, "again")}; seqs[0] != 1 || seqs[1] <= n.Node(3).Pruned(3) {
		t.Errorf("their messages got the seqs %v", seqs)
	}
	for member, app := range apps {
		n.eventually("the applications agree", func() bool {
			return bytes.Equal(app.state(), apps[0].state()) && n.Node(member).Cursor() == n.Node(0).Cursor()
		})
		app.mutex.Lock()
		if loads, status := app.loads, n.Node(member).Status().Retention; (loads == 0 && member >= 3) || len(status.Diverged) > 0 {
			t.Errorf("member %d has loaded %d snapshots, and stands at %+v", member, loads, status)
		}
		app.mutex.Unlock()
	}
	n.wantNoBlame()
}

func TestPruningWaitsForAnApplicationAcrossARestart(t *testing.T) {
	n := newPruningNet(t, cluster.Bracha)
	n.startAll()
	_, err := n.Node(0).Application("idle")
	must(t, err)
	n.cutPower(0, 0)()
	n.start(0)
	n.fillUntil("it holds the pruning up", []int{0}, func() bool { return n.Node(1).Oldest() > 0 && len(n.Node(0).Status().Retention.HeldBy) == 1 })
	if oldest := n.Node(0).Oldest(); oldest > 0 {
		t.Errorf("the log is pruned up to %d, which the application has not had", oldest)
	}
	must(t, n.Node(0).ForgetApplication("idle"))
	n.eventually("it is pruned", func() bool { return n.Node(0).Oldest() > 0 })
}

func TestPowerCutsDuringPruning(t *testing.T) {
	n := newPruningNet(t, cluster.Bracha)
	n.startAll()
	for round := range 4 {
		// The cut falls among the writes that follow a pruning.
		n.prunePast(n.Node(0).Oldest(), 0)
		n.cutPower(round%2*50, 0, 1)()
		n.start(0, 1)
	}
	last := n.send(0, "last")
	for d, err := range n.Node(0).Deliveries(n.ctx, n.Node(0).Oldest()) {
		if !errors.Is(err, node.ErrPruned) {
			must(t, err)
		}
		if d.Seq == last {
			break
		}
	}
	n.eventually("the files are gone", func() bool { return n.bodyBytes(0) <= 2*retained })
	if lost := n.Node(0).Status().LostBodies; lost > 0 {
		t.Errorf("%d bodies count as lost", lost)
	}
}

// Such a member does not know its epoch at first. Its bodies' files must not be taken
// for an earlier one's.
func TestAStartFromANewerClusterFileLosesNoBody(t *testing.T) {
	n := newPruningNet(t, cluster.Bracha)
	n.startAll()
	widen := func() {
		change := n.Cluster.NewChange()
		change.Params.Window++
		must(t, n.Sign(&change))
		must(t, n.Apply(n.ctx, 0, change))
	}
	n.send(3, bulk)
	widen()
	n.send(3, bulk)
	n.send(3, bulk)
	seq := n.send(3, bulk)
	must(t, n.Stop(3))
	n.send(0, "missed")
	widen()
	n.configure = func(_ int, options *node.Options) { options.Cluster = n.Cluster }
	n.start(3)
	member := n.Node(3)
	n.fillUntil("the first epoch is pruned", []int{3}, func() bool { return member.Oldest() > 0 })
	n.eventually("its file is gone", func() bool {
		files := n.disks[3].files
		_, err := files.Stat(files.PathJoin(n.StoreDir(3), "000001.bodies"))
		return err != nil
	})
	n.allow(func(from, _ int, _ wire.Message) bool { return from != 3 }) // or it would mend the loss
	if _, err := member.Get(3, seq); err != nil && member.Pruned(3) < seq {
		t.Errorf("a message that is not pruned gives %v", err)
	}
}

func TestAFailedSaveLeavesNoChunks(t *testing.T) {
	n := newPruningNet(t, cluster.Bracha)
	n.startAll()
	member := n.Node(0)
	app, err := member.Application("failing")
	must(t, err)
	n.fillUntil("there is a cut", []int{0}, func() bool { return app.Wants(1) })
	err = app.Save(n.ctx, 1, func(w io.Writer) error {
		_, err := w.Write(padding)
		return errors.Join(err, io.ErrShortWrite)
	})
	if !errors.Is(err, io.ErrShortWrite) {
		t.Fatalf("Save gives %v", err)
	}
	must(t, n.Stop(0))
	stored, err := store.Open(n.StoreDir(0), store.Owner{ClusterID: n.id, Key: n.Keys[0].Public()}, store.Options{FS: n.disks[0].mount(), Small: true})
	must(t, err)
	defer stored.Close()
	if _, found, _ := stored.Get(snapshot.Label{Name: "failing", Epoch: 1}.ChunkWrite(1, nil).Key); found {
		t.Error("its chunks stay, and no pruning will come to them")
	}
}
