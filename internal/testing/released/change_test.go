package released

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

func TestUpgradeAfterSleepingThroughAChange(t *testing.T) {
	if *releasedProgram == "" {
		t.Skip("needs the release's wcast: run scripts/released.sh upgrade")
	}
	release := proctest.Surroundings{Program: *releasedProgram}
	c, awake := release.Init(t, 4), []int{0, 1, 2}
	for _, i := range awake {
		c.Start(i)
	}
	c.AwaitReady(0)
	epoch := c.Apply(0, c.Draft(0, awake, "--protocol", "bracha", "--rounds", "1"))

	c.StartIn(3, release)
	status := c.Await(0, "asks for the upgrade", func(s *api.StatusResponse) bool { return strings.Contains(s.Peers[2].LastError, "upgrade it") })
	if status.SpareFaults != 0 {
		t.Errorf("with a member that cannot take part, the cluster is said to bear %d more faults", status.SpareFaults)
	}
	c.Stop(3)
	c.Start(3)
	c.AwaitEpoch(3, epoch)
}

// refuseChange demands that nothing begins while the last member runs the release.
func (u *upgrade) refuseChange() {
	last := len(u.senders) - 1
	u.Await(0, "reaches all", func(s *api.StatusResponse) bool { return int(s.PeersConnected) == last })
	signed := u.Draft(0, u.founders(), "--rounds", "1")
	for via, cause := range map[int]string{0: fmt.Sprint("upgrade m", last), last: "upgrade every member"} {
		if result := u.Command("change", "apply", signed, "--node", u.API(via), "--force"); result.Status != 1 || !strings.Contains(result.Stderr, cause) {
			u.t.Fatalf("with m%d on the release, m%d answers a change with %+v", last, via, result)
		}
	}
}

// modernize takes an upgraded cluster to one round and the safe dealing, under load.
func (u *upgrade) modernize() {
	epoch := u.Apply(0, u.Draft(0, u.founders(), "--rounds", "1"))
	for _, i := range u.founders() {
		status := u.AwaitEpoch(i, epoch)
		file, err := os.ReadFile(epoch.ClusterFile)
		if err != nil || status.Rounds != 1 || status.Protocol == "wbb" && !strings.Contains(string(file), `dealing = "key"`) {
			u.t.Fatalf("m%d has %d rounds, and the cluster file is (%v):\n%s", i, status.Rounds, err, file)
		}
		u.awaitProgress(i)
	}
	u.payAndCompare()
}

// changeMembers re-keys m0 and puts a newcomer in m1's place. It returns both newcomers,
// who fetch what the release has signed.
func (u *upgrade) changeMembers() []int {
	rekeyed, added := u.NewKey("m0"), u.NewKey("newcomer")
	u.Join(rekeyed, u.Apply(2, u.Draft(2, u.founders(), "--replace", u.Card(rekeyed))))
	u.AwaitLeaving(0)
	u.Join(added, u.Apply(2, u.Draft(2, append(u.founders()[1:], rekeyed), "--add", u.Card(added), "--remove", "m1")))
	u.AwaitLeaving(1)
	return []int{rekeyed, added}
}

func (u *upgrade) founders() (all []int) {
	for i := range u.senders {
		all = append(all, i)
	}
	return all
}
