package proctest_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

var (
	cuts      = flag.Int("cuts", 0, "how many rounds TestKillsAndPowerCuts has; 0 skips it")
	lyingDisk = flag.Bool("lying-disk", false, "make the disks of TestKillsAndPowerCuts forget their last fsyncs, so that it must fail")
)

// patron sends numbered messages through one member, each until it is
// acknowledged, and reads that member's log. Neither goes back over old ground,
// so a long run costs no more for each round than a short one.
type patron struct {
	name         string
	node         *remote.Client
	acknowledged atomic.Uint64
	// last is the last message that it has read, and seen counts them by source.
	last *api.Delivery
	seen map[string]uint64
}

// numbered is large for some numbers, as large bodies take another way to the disk.
func numbered(source string, number uint64) []byte {
	return bytes.Repeat([]byte(line(source, int(number))), []int{1, 1, 1, 2000}[number%4])
}

// send goes flat out while hurry is set, and otherwise saves the processor.
func (p *patron) send(ctx context.Context, t *testing.T, hurry *atomic.Bool) {
	for ctx.Err() == nil {
		next := p.acknowledged.Load() + 1
		id, err := p.node.Broadcast(ctx, &api.BroadcastRequest{Data: numbered(p.name, next), Key: fmt.Sprint(next)})
		if err == nil && id.Seq != next {
			t.Errorf("message %d of %s was acknowledged as %d", next, p.name, id.Seq)
			return
		} else if err == nil {
			p.acknowledged.Store(next)
		}
		if err != nil || !hurry.Load() {
			time.Sleep(25 * time.Millisecond)
		}
	}
}

// read demands that the log still holds what it showed last and all that the
// member has acknowledged, and goes on with each source's messages once, in order.
func (p *patron) read(ctx context.Context) error {
	acknowledged, cursor := p.acknowledged.Load(), max(p.last.GetCursor(), 1)-1
	stream, err := p.node.Watch(ctx, &api.WatchRequest{After: cursor, NoFollow: true, Partial: true})
	if err != nil {
		return err
	}
	defer stream.Close()
	for stream.Receive() {
		for _, d := range stream.Msg().Deliveries {
			if cursor++; d.Cursor != p.last.GetCursor() {
				p.seen[d.Source]++
			} else if d.Source != p.last.Source {
				return fmt.Errorf("cursor %d was from %s, and is from %s", d.Cursor, p.last.Source, d.Source)
			}
			if p.last = d; d.Cursor != cursor || d.Seq != p.seen[d.Source] || !bytes.Equal(d.Data, numbered(d.Source, d.Seq)) {
				return fmt.Errorf("at cursor %d: got %s/%d %.30q, want seq %d", cursor, d.Source, d.Seq, d.Data, p.seen[d.Source])
			}
		}
	}
	if stream.Err() == nil && (cursor < p.last.GetCursor() || p.seen[p.name] < acknowledged) {
		return fmt.Errorf("%w: the log ends at %d, with %d of the member's own %d", errMissing, cursor, p.seen[p.name], acknowledged)
	}
	return stream.Err()
}

// Each round ends one member, two or all four at a busy moment. Two of three also
// cut their power. For the long run: -run KillsAndPowerCuts -cuts 1000 -timeout 0.
func TestKillsAndPowerCuts(t *testing.T) {
	if *cuts == 0 {
		t.Skip("give -cuts")
	}
	const members = 4
	c, logs := proctest.Init(t, members, clusterFlags()...), t.TempDir()
	syncLog := func(i int) string { return filepath.Join(logs, fmt.Sprint(i)) }
	patrons := make([]*patron, members)
	start := func(some ...int) {
		for _, i := range some {
			c.StartIn(i, proctest.Surroundings{SyncLog: syncLog(i)})
		}
		for _, i := range some {
			c.Await(i, "answers", func(*api.StatusResponse) bool { return true })
			proctest.Eventually(t, "old connections are gone", func() bool {
				_, err := patrons[i].node.Status(t.Context(), &api.StatusRequest{})
				return err == nil
			})
			if err := patrons[i].read(t.Context()); err != nil {
				t.Fatalf("m%d, after its start: %v", i, err)
			}
		}
	}
	var hurry atomic.Bool
	var senders sync.WaitGroup
	sending, stop := context.WithCancel(t.Context())
	defer senders.Wait()
	defer stop()
	for i := range patrons {
		patrons[i] = &patron{name: fmt.Sprint("m", i), node: c.Client(i), seen: make(map[string]uint64)}
		senders.Go(func() { patrons[i].send(sending, t, &hurry) })
	}
	start(0, 1, 2, 3)

	random, ended, darkened, torn := rand.New(rand.NewPCG(*seed, 0)), 0, 0, 0
	for round := range *cuts {
		for _, p := range patrons {
			before := p.acknowledged.Load()
			proctest.Eventually(t, fmt.Sprintf("%s acknowledges more in round %d", p.name, round), func() bool { return p.acknowledged.Load() > before || t.Failed() })
		}
		victims := random.Perm(members)[:[]int{1, 2, members}[round%3]]
		hurry.Store(true)
		time.Sleep(time.Duration(25+random.IntN(25)) * time.Millisecond) // only varies the moment
		if err := patrons[victims[0]].read(t.Context()); err != nil || t.Failed() {
			t.Fatalf("m%d, in round %d: %v", victims[0], round, err)
		}
		for _, i := range victims {
			c.Member(i).Signal(os.Kill)
		}
		hurry.Store(false)
		for _, i := range victims {
			c.Kill(i)
			if ended++; round/3%3 > 0 {
				darkened, torn = darkened+1, torn+cutPower(t, syncLog(i), random)
			}
		}
		start(victims...)
	}
	stop()
	senders.Wait()
	wantAllAcknowledged(t, c, patrons)
	t.Logf("%d rounds, %d kills, %d of them power cuts, which tore %d files; messages by source: %v", *cuts, ended, darkened, torn, patrons[0].seen)
	if darkened > 20 && torn == 0 {
		t.Error("no power cut has lost a write")
	}
}

func cutPower(t *testing.T, syncLog string, random *rand.Rand) (torn int) {
	if *lyingDisk {
		log, _ := os.ReadFile(syncLog)
		lines := slices.Collect(bytes.Lines(log))
		must(t, os.WriteFile(syncLog, bytes.Join(lines[:max(0, len(lines)-10)], nil), 0o600))
	}
	torn, err := proctest.CutPower(syncLog, random)
	must(t, err)
	return torn
}

// wantAllAcknowledged reads each whole log again, so that it misses no loss.
func wantAllAcknowledged(t *testing.T, c *proctest.Cluster, patrons []*patron) {
	for i, p := range patrons {
		p.last, p.seen = nil, make(map[string]uint64)
		proctest.Eventually(t, p.name+" has all that was acknowledged", func() bool {
			must(t, p.read(t.Context()))
			return !slices.ContainsFunc(patrons, func(source *patron) bool { return p.seen[source.name] < source.acknowledged.Load() })
		})
		wantNoBlame(t, c, i)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
