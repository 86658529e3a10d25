package proctest_test

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

var (
	rounds   = flag.Int("rounds", 3, "how many times TestKillsUnderLoad kills members")
	protocol = flag.String("protocol", "wbb", "the protocol of the tests that kill members")
	pause    = flag.Duration("pause", 25*time.Millisecond, "the pause after each ten lines of TestKillsUnderLoad")
	seed     = flag.Uint64("seed", 1, "whom those tests kill")
)

// source is a user who feeds an endless file to `wcast send --lines - --key`,
// and after each failure starts again from its first line.
type source struct {
	name, node string
	send       *proctest.Process
	// acknowledged is the seq of each line, from the run that got furthest.
	acknowledged []uint64
}

func line(source string, number int) string { return fmt.Sprintf("%s line %d", source, number) }

// feed gives the known lines at once, and new ones at a steady pace.
type feed struct {
	source      string
	known, next int
	stop        <-chan struct{}
}

func (f *feed) Read(buffer []byte) (int, error) {
	if f.next >= f.known {
		select {
		case <-f.stop:
			return 0, io.EOF
		case <-time.After(*pause):
		}
	}
	text := buffer[:0]
	for range 10 {
		f.next++
		text = append(text, line(f.source, f.next)+"\n"...)
	}
	return len(text), nil
}

func (s *source) start(t *testing.T, known int, stop <-chan struct{}) {
	s.send = proctest.Start(t, &feed{source: s.name, known: known, stop: stop}, "send", "--node", s.node, "--lines", "-", "--key", "load", "--json", "--timeout", "0")
}

func (s *source) advanced() bool { return strings.Count(s.send.Stdout(), "\n") > len(s.acknowledged) }

// collect demands that every run gives a line the same seq.
func (s *source) collect(t *testing.T) proctest.Result {
	result := s.send.Wait()
	for i, id := range proctest.Records[contract.Record](t, result.Stdout) {
		if i == len(s.acknowledged) {
			s.acknowledged = append(s.acknowledged, id.Seq)
		}
		if id.Source != s.name || id.Seq != s.acknowledged[i] {
			t.Fatalf("line %d of %s was acknowledged as %d, and now as %s/%d", i+1, s.name, s.acknowledged[i], id.Source, id.Seq)
		}
	}
	return result
}

func clusterFlags() []string {
	if *protocol == "wbb" {
		return []string{"--protocol", "wbb", "--secret-interval", "200ms", "--reveal-delay", "4"}
	}
	return []string{"--protocol", *protocol}
}

// Every member is a source. The rounds kill one member, then two, and then all
// four at once. For a harder run: -rounds 12 -pause 2ms -protocol bracha.
func TestKillsUnderLoad(t *testing.T) {
	t.Parallel()
	const members = 4
	c := proctest.New(t, members, clusterFlags()...)
	random, stop := rand.New(rand.NewPCG(*seed, 0)), make(chan struct{})
	sources := make([]*source, members)
	for i := range sources {
		sources[i] = &source{name: fmt.Sprint("m", i), node: c.API(i)}
		sources[i].start(t, 0, stop)
	}
	for round := range *rounds {
		for _, s := range sources {
			proctest.Eventually(t, s.name+" acknowledges new lines", s.advanced)
		}
		time.Sleep(time.Duration(random.IntN(50)) * time.Millisecond) // only varies the moment
		victims := random.Perm(members)[:[]int{1, 2, members}[round%3]]
		for _, i := range victims {
			c.Member(i).Signal(os.Kill)
		}
		for _, i := range victims {
			c.Kill(i)
			want(t, sources[i].collect(t), 1, "Run the same command again")
			c.Start(i)
		}
		for _, i := range victims {
			// It must hold what it acknowledged before any retry could send that again.
			// Its peers may still be starting, so it need not be ready.
			c.Await(i, "answers", func(*api.StatusResponse) bool { return true })
			if err := checkLog(user{t: t, node: c.API(i)}.log("--partial"), sources[i:i+1]); err != nil {
				t.Fatalf("m%d, after round %d: %v", i, round, err)
			}
			sources[i].start(t, len(sources[i].acknowledged), stop)
		}
	}
	close(stop)
	for _, s := range sources {
		want(t, s.collect(t), 0)
	}
	compareLogs(t, c, sources)
}

// idleSend leaves a keyed send waiting for its second line. outcome waits for it to fail.
func idleSend(t *testing.T, node string) (outcome func() proctest.Result) {
	lines, input := io.Pipe()
	t.Cleanup(func() { _ = input.Close() })
	send := proctest.Start(t, lines, "send", "--node", node, "--lines", "-", "--key", "load")
	_, err := io.WriteString(input, "the only line so far\n")
	must(t, err)
	proctest.Eventually(t, "the line is acknowledged", func() bool { return send.Stdout() != "" })
	return func() proctest.Result {
		proctest.Eventually(t, "send gives up", func() bool { return send.Stderr() != "" })
		must(t, input.Close())
		return send.Wait()
	}
}

func TestAKillBetweenLinesGetsTheSameAdvice(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 1)
	outcome := idleSend(t, c.API(0))
	c.Kill(0)
	want(t, outcome(), 1, "Line 2 and those after it were not sent by this run", "Run the same command again")
}

// compareLogs waits until all logs are equally long. Lines that were sent but
// not acknowledged may be in all of them, or in none.
func compareLogs(t *testing.T, c *proctest.Cluster, sources []*source) {
	var lengths []map[string]int
	proctest.Eventually(t, "the logs agree", func() bool {
		lengths = nil
		for i, s := range sources {
			log := user{t: t, node: s.node}.log()
			err := checkLog(log, sources)
			if errors.Is(err, errMissing) {
				return false
			} else if err != nil {
				t.Fatalf("m%d: %v", i, err)
			}
			lengths = append(lengths, countBySource(log))
		}
		return !slices.ContainsFunc(lengths, func(l map[string]int) bool { return !maps.Equal(l, lengths[0]) })
	})
	t.Logf("messages by source: %v", lengths[0])
	for i := range sources {
		wantNoBlame(t, c, i)
	}
}

func wantNoBlame(t *testing.T, c *proctest.Cluster, member int) {
	status := c.Await(member, "is ready", (*api.StatusResponse).GetReady)
	if len(status.Convicted) > 0 || slices.ContainsFunc(status.Peers, func(p *api.Peer) bool { return p.Faults > 0 }) {
		t.Errorf("a member that did no wrong is blamed: %v", status)
	}
}

func countBySource(log []contract.Record) map[string]int {
	counts := make(map[string]int)
	for _, record := range log {
		counts[record.Source]++
	}
	return counts
}

var errMissing = errors.New("an acknowledged message is missing")

// checkLog demands each source's lines in order, once each, under the seqs that
// were acknowledged. Two logs that pass, with equal counts, hold the same messages.
func checkLog(log []contract.Record, sources []*source) error {
	seen := make(map[string]int)
	for i, record := range log {
		seen[record.Source]++
		if number := seen[record.Source]; record.Cursor != uint64(i+1) || record.Seq != uint64(number) || string(record.Data) != line(record.Source, number) {
			return fmt.Errorf("at cursor %d: got %s/%d %q, want line %d", record.Cursor, record.Source, record.Seq, record.Data, number)
		}
	}
	for _, s := range sources {
		for i, seq := range s.acknowledged {
			if seq != uint64(i+1) {
				return fmt.Errorf("line %d of %s was acknowledged as %d", i+1, s.name, seq)
			}
		}
		if seen[s.name] < len(s.acknowledged) {
			return fmt.Errorf("%w: %s has %d of %d", errMissing, s.name, seen[s.name], len(s.acknowledged))
		}
	}
	return nil
}

func TestCheckLogCanFail(t *testing.T) {
	sources := []*source{{name: "m0", acknowledged: []uint64{1, 2}}}
	for name, lines := range map[string][]int{"sound": {1, 2}, "lost": {1}, "repeated": {1, 1, 2}, "reordered": {2, 1}} {
		var log []contract.Record
		for i, number := range lines {
			log = append(log, contract.Record{Cursor: uint64(i + 1), Source: "m0", Seq: uint64(i + 1), Data: []byte(line("m0", number))})
		}
		if err := checkLog(log, sources); (err == nil) != (name == "sound") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
