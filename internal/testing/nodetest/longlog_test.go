//go:build longlog

package nodetest

import (
	"crypto/rand"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

var longest = flag.Int("messages", 10_000_000, "the length of the long log; the short one has a tenth of it")

const (
	messageBytes = 256
	memoryLimit  = 256 << 20
	restarts     = 5
	// unacknowledged is how many messages a source has under way, at most.
	unacknowledged = 32 << 10
)

func TestMain(m *testing.M) { proctest.Main(m) }

// longLog is a cluster of four. Member 0, which is measured, is a `wcast run`. The
// others are the sources, and run in this process so that no client limits them.
type longLog struct {
	*proctest.Cluster
	b       *testing.B
	sources []*witnesscast.Node
	length  int
	peak    int
}

// BenchmarkLongLog grows the log at top speed. At each length it kills and restarts
// the daemon, and then has it fetch the whole log onto an empty store.
func BenchmarkLongLog(b *testing.B) {
	l := &longLog{Cluster: proctest.Init(b, 4), b: b}
	l.Start(0)
	for member := 1; member < 4; member++ {
		source, err := witnesscast.Open(witnesscast.Config{Dir: l.Dir(member)})
		must(b, err)
		defer source.Close()
		l.sources = append(l.sources, source)
	}
	l.AwaitReady(0)
	b.Log("  messages   live msg/s   restart   catch-up msg/s   times top    peak MiB: live, catching up")
	var top float64
	for _, length := range []int{*longest / 10, *longest} {
		live := l.grow(length)
		top = max(top, live)
		livePeak := l.peakBytes()
		restart := l.restart()
		catchUp := l.catchUp()
		b.Logf("%10d %12.0f %9v %16.0f %12.2f %16d, %d", length, live, restart.Round(time.Millisecond), catchUp, catchUp/top, livePeak>>20, l.peakBytes()>>20)
		l.restart() // so that the next peak is that of the live run alone
	}
	b.ReportMetric(0, "ns/op")
	if b.ReportMetric(float64(l.peak>>20), "peak-MiB"); l.peak > memoryLimit {
		b.Errorf("the daemon took %d MiB", l.peak>>20)
	}
}

// grow returns the messages a second that all four members have delivered.
func (l *longLog) grow(length int) float64 {
	began, added := time.Now(), length-l.length
	var senders errgroup.Group
	for i, source := range l.sources {
		senders.Go(func() error { return l.broadcast(source, (added+i)/len(l.sources)) })
	}
	must(l.b, senders.Wait())
	l.length = length
	l.awaitLevel()
	return float64(added) / time.Since(began).Seconds()
}

func (l *longLog) broadcast(source *witnesscast.Node, count int) error {
	ctx, noise := l.b.Context(), make([]byte, 1<<20)
	rand.Read(noise)
	window := make([]*witnesscast.Pending, unacknowledged)
	for i := range count + len(window) {
		place := &window[i%len(window)]
		var err error
		if *place != nil {
			_, err = (*place).Wait(ctx)
		}
		if *place = nil; err == nil && i < count {
			data := noise[i*(messageBytes+1)%(len(noise)-messageBytes):][:messageBytes]
			*place, err = source.Submit(ctx, witnesscast.Message{Data: data})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *longLog) awaitLevel() {
	for delivered := uint64(0); delivered < uint64(l.length); {
		delivered = l.Await(0, "delivers more", func(s *api.StatusResponse) bool {
			return s.Delivered > delivered+1_000_000 || s.Delivered >= uint64(l.length)
		}).Delivered
	}
}

// restart returns the median time from a start after SIGKILL until the whole log
// is served again.
func (l *longLog) restart() time.Duration {
	var times []time.Duration
	for range restarts {
		l.peakBytes()
		l.Kill(0)
		began := time.Now()
		l.Start(0)
		l.awaitLevel()
		times = append(times, time.Since(began))
	}
	slices.Sort(times)
	return times[restarts/2]
}

// catchUp returns the messages a second that an empty member fetches, counted
// from the start of its process.
func (l *longLog) catchUp() float64 {
	l.Stop(0)
	must(l.b, os.RemoveAll(filepath.Join(l.Dir(0), "store")))
	proctest.Succeed(l.b, "rejoin", "--yes", l.Dir(0))
	began := time.Now()
	l.Start(0)
	l.awaitLevel()
	return float64(l.length) / time.Since(began).Seconds()
}

// peakBytes is the most memory that the daemon's process has had resident.
func (l *longLog) peakBytes() int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", l.Member(0).Pid()))
	must(l.b, err)
	_, value, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int
	_, err = fmt.Sscan(value, &kibibytes)
	must(l.b, err)
	l.peak = max(l.peak, kibibytes<<10)
	return kibibytes << 10
}
