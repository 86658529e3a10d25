package adversary

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// The mishaps here need no faulty member. Each starts at a given time, and takes
// about the given pause.
var mishaps = []func(w *sim.World, at, pause time.Duration){powerCut, lostDisk, oldBackup, clockAhead, clockBehind}

// Mishaps befalls correct members during a siege: power cuts, lost disks, old
// backups, clocks that jump, and where the siege is long enough an outage of
// more than the corruption time.
func Mishaps(w *sim.World) {
	random, config := w.Random(), w.Config()
	if config.Siege >= corruptionTimes*w.Cluster().CorruptionTime && random.IntN(3) == 0 {
		longOutage(w)
		return
	}
	for range 1 + random.IntN(2) {
		at := config.Disorder + time.Duration(random.Int64N(int64(config.Siege/2)))
		mishaps[random.IntN(len(mishaps))](w, at, config.Siege>>(4+random.IntN(6)))
	}
}

// anyCorrect picks a member that is correct at present.
func anyCorrect(w *sim.World) wire.MemberID {
	correct := w.Correct()
	return correct[w.Random().IntN(len(correct))]
}

func cutPower(w *sim.World, member wire.MemberID, at, pause time.Duration) {
	w.At(at, func() { w.Crash(member) })
	w.At(at+pause, func() { w.Restart(member) })
}

// powerCut takes several members at once, as a rack does.
func powerCut(w *sim.World, at, pause time.Duration) {
	victims := chosen(w)
	for _, member := range victims[:min(len(victims), 1+w.Random().IntN(8))] {
		cutPower(w, member, at, pause)
	}
}

func lostDisk(w *sim.World, at, pause time.Duration) {
	member := anyCorrect(w)
	forget(w, member, at, pause, func() { w.LoseDisk(member) })
}

func oldBackup(w *sim.World, at, pause time.Duration) {
	member := anyCorrect(w)
	w.At(at/2, func() { forget(w, member, at, pause, w.Backup(member)) })
}

// forget takes a member's state, if the cluster can bear one more fault.
func forget(w *sim.World, member wire.MemberID, at, pause time.Duration, replaceDisk func()) {
	w.At(at, func() {
		if w.Spare() > 0 {
			replaceDisk()
			w.At(at+pause, func() { w.Restart(member) })
		}
	})
}

// jump is a mistake in setting a clock: from a second to over a year.
func jump(w *sim.World) time.Duration { return time.Second << w.Random().IntN(26) }

// clockAhead sets a clock forward, and after the pause puts it right and restarts
// the member.
func clockAhead(w *sim.World, at, pause time.Duration) {
	member, by := anyCorrect(w), jump(w)
	w.At(at, func() { w.JumpClock(member, by) })
	w.At(at+pause, func() { w.JumpClock(member, -by) })
	if w.Random().IntN(4) > 0 {
		cutPower(w, member, at+pause, w.Hop())
	}
}

// clockBehind restarts a member with its clock set back. It loses power with a
// secret half delivered, so that it holds a share of one that it must date.
func clockBehind(w *sim.World, at, pause time.Duration) {
	member, by, struck := anyCorrect(w), jump(w), false
	strike := func() {
		w.Crash(member)
		w.JumpClock(member, -by)
		w.At(w.Now()+pause/8, func() { w.Restart(member) })
	}
	w.OnSend(func(from wire.MemberID, m wire.Message) {
		if from == member && m.Source != member && m.Kind.IsVote() && w.Now() >= at && !struck {
			struck = true
			w.At(w.Now(), strike)
		}
	})
}

// longOutage stops everyone for longer than the corruption time. One member has
// been away for as long already, and has a whole mix of old steps to catch up on.
func longOutage(w *sim.World) {
	period, laggard := w.Cluster().CorruptionTime, anyCorrect(w)
	start := w.Config().Disorder + period/16
	end := start + period*5/2
	for member := range wire.MemberID(w.Cluster().Size()) {
		if member == laggard {
			cutPower(w, member, start, end-start+upTo(w, 100))
		} else {
			cutPower(w, member, start+period, end-start-period)
		}
	}
}
