package proctest_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

var backupGap = flag.Duration("backup-gap", 0, "the time between two backups in TestEveryDiskIsLostAndRestored")

func TestEveryDiskIsLostAndRestored(t *testing.T) {
	t.Parallel()
	const members = 4
	c, backups, stop := proctest.New(t, members, clusterFlags()...), t.TempDir(), make(chan struct{})
	sources := make([]*source, members)
	for i := range sources {
		sources[i] = &source{name: fmt.Sprint("m", i), node: c.API(i)}
		sources[i].start(t, 0, stop)
	}
	var newest []uint64
	for i, s := range sources {
		proctest.Eventually(t, s.name+" acknowledges lines", s.advanced)
		time.Sleep(*backupGap)
		counts := countBySource(user{t: t, node: s.node}.log())
		newest = newest[:0]
		for _, s := range sources {
			newest = append(newest, uint64(counts[s.name]))
		}
		proctest.Succeed(t, "backup", c.Dir(i), filepath.Join(backups, s.name))
	}
	close(stop)
	for _, s := range sources {
		want(t, s.collect(t), 0)
	}
	for i := range sources {
		c.Kill(i)
		must(t, os.RemoveAll(filepath.Join(c.Dir(i), "store")))
	}

	proctest.Succeed(t, "rejoin", c.Dir(0), "--yes")
	for i, s := range sources[1:] {
		proctest.Succeed(t, "restore", filepath.Join(backups, s.name), c.Dir(i+1), "--yes")
	}
	began := time.Now()
	for i := range sources {
		c.Start(i)
	}
	for i, s := range sources {
		c.AwaitReady(i)
		u := user{t: t, node: s.node}
		counts := countBySource(u.log())
		for source, count := range newest {
			if got := counts[sources[source].name]; uint64(got) < count {
				t.Errorf("%s is ready with %d messages of m%d, and the newest backup has at least %d", s.name, got, source, count)
			}
		}
		want(t, u.run("watch", "--no-follow", "--after", "1"), 1, "been restored")
	}
	t.Logf("all were ready after %v, with %v messages or more", time.Since(began), newest)
	for _, s := range sources {
		id, err := c.Client(0).Broadcast(t.Context(), &api.BroadcastRequest{Data: []byte(s.name)})
		must(t, err)
		proctest.Eventually(t, s.name+" has a new message", func() bool {
			return countBySource(user{t: t, node: s.node}.log())["m0"] == int(id.Seq)
		})
	}
	for i := range sources {
		wantNoBlame(t, c, i)
	}
}

func TestACopyOfARunningMemberStops(t *testing.T) {
	t.Parallel()
	c, copied := proctest.Init(t, 4, clusterFlags()...), t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(c.Dir(0))))
	must(t, os.Chmod(filepath.Join(copied, "member.key"), 0o600))
	elsewhere := proctest.Init(t, 1)
	settings := fmt.Sprintf("version = 1\nlisten = %q\n[api]\nlisten = %q\n", elsewhere.PeerAddress(0), elsewhere.API(0))
	must(t, os.WriteFile(filepath.Join(copied, "node.toml"), []byte(settings), 0o600))
	for i := range 4 {
		c.Start(i)
	}
	c.Await(0, "is linked to all", func(s *api.StatusResponse) bool { return s.PeersConnected == 3 })

	want(t, proctest.Run(t, "run", copied), 1, "another copy of this member is running")
	user{t: t, node: c.API(0)}.prints("m0/1\n", "send", "still here")
	proctest.Eventually(t, "the first copy logs it", func() bool { return strings.Contains(c.Member(0).Stderr(), "a second copy of this member") })
	for i := range 4 {
		wantNoBlame(t, c, i)
	}
}

func TestANewcomersBackupBringsBackAChangedCluster(t *testing.T) {
	t.Parallel()
	c, backup := proctest.New(t, 2), filepath.Join(t.TempDir(), "backup")
	m2, m3 := c.NewKey("m2"), c.NewKey("m3")
	c.Join(m2, c.Apply(0, c.Draft(0, []int{0, 1}, "--add", c.Card(m2))))
	user{t: t, node: c.API(0)}.prints("m0/1\n", "send", "kept")
	c.AwaitEpoch(m2, c.Apply(0, c.Draft(0, []int{0, 1, m2}, "--window", "4")))
	last := c.Apply(m2, c.Draft(0, []int{0, 1, m2}, "--add", c.Card(m3), "--remove", "m1"))
	proctest.Succeed(t, "backup", c.Dir(m2), backup)
	for _, i := range []int{0, 1, m2} {
		c.Kill(i)
	}

	latest := read(t, filepath.Join(backup, "cluster.toml"))
	if written := read(t, last.ClusterFile); latest != written {
		t.Fatalf("the backup's cluster file is\n%s\nand the last change wrote\n%s", latest, written)
	}
	for _, i := range []int{0, m2} {
		must(t, os.RemoveAll(filepath.Join(c.Dir(i), "store")))
		must(t, os.WriteFile(filepath.Join(c.Dir(i), "cluster.toml"), []byte(latest), 0o600))
	}
	proctest.Succeed(t, "restore", backup, c.Dir(m2), "--yes")
	proctest.Succeed(t, "rejoin", c.Dir(0), "--yes")
	c.Start(m2)
	c.Start(0)
	c.Join(m3, last)
	c.AwaitEpoch(0, last)
	user{t: t, node: c.API(0)}.prints("m0/2\n", "send", "and on")
}
