package beacon

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// checksPerLife is how many checks begin while the last one still holds.
const checksPerLife = 2

// level says whether this member has the secrets that the others have. To keep
// some from it is to choose among its steps, so it must show that again and again.
//
// A check hears the progress of n−f members, reaches what f+1 of them have, and
// dates what that brought. Its goal is fixed once they are heard, and a correct
// member stands behind all of it. So the faulty can neither shorten a check nor
// keep it from ending. It holds for a small part of δ, from the time that it began.
type level struct {
	passed, running *check
	nextAt          instant
	// missed counts the secrets that catch-up has brought since the last check.
	missed tally
	// complete is the date at which the last check that passed began, or 0. It is 0
	// too where no committee can be unsafe.
	complete instant
}

type check struct {
	began instant
	// since counts the secrets delivered after it began, and spent is how many
	// halves of its life those have used.
	since tally
	spent uint64

	// A peer's progress counts only after its answer to tag, or it could be any age.
	tag             uint64
	answered, heard bitset.Set
	attempts        int
	// anchor is the secret that it asks about, if the calendar is in doubt.
	anchor []secretID
	said   births
	// ahead holds, for each source, the f+1 highest marks beyond our own, ascending.
	ahead map[wire.MemberID][]uint64

	// goal is how many instances of each source to have, once enough are heard.
	// The first reached sources are there, and no key up to dated is undated.
	goal    []uint64
	reached int
	dated   []byte
}

// levelLife is how long a check holds. At the planned pace it is under δ/8.
func (b *Beacon) levelLife() time.Duration { return max(b.Lifetime(), 500*time.Millisecond) }

// levelSecrets is how many secrets it holds for, at any pace. It leaves a check
// the time to end even where δ is a handful.
func (b *Beacon) levelSecrets() uint64 {
	return max(b.grace(), uint64(4*checksPerLife*b.Cluster.Size()*b.Cluster.Window))
}

func (b *Beacon) holds(c *check) bool {
	return c != nil && c.spent < checksPerLife && b.now-c.began <= b.levelLife()
}

// isLevel takes one check for good where no committee can be unsafe. It then
// serves just to keep the walks together after an absence.
func (b *Beacon) isLevel() bool {
	return b.level.passed != nil && (!b.Cluster.Corruptible() || b.holds(b.level.passed))
}

func (b *Beacon) restoreLevel() {
	if !b.Founding {
		b.beginCheck()
		return
	}
	b.level.passed, b.level.nextAt = &check{began: b.now}, b.now+b.levelLife()/checksPerLife
}

func (b *Beacon) doubtCalendar() {
	b.calendar.sure, b.dating.round, b.dating.retryAt = false, nil, never
	b.level.complete = 0
	b.loseLevel()
}

func (b *Beacon) loseLevel() {
	b.level.passed = nil
	b.beginCheck()
}

func (b *Beacon) noteArrival(source wire.MemberID, arrival Arrival) {
	l := &b.level
	for _, c := range [...]*check{l.passed, l.running} {
		if c == nil || !b.Cluster.Corruptible() {
			continue
		}
		if c.since.add(source); c.since.reaches((c.spent+1)*b.levelSecrets()/checksPerLife, b.Cluster) {
			c.spent++
		}
	}
	if l.running == nil && l.passed != nil && l.passed.spent > 0 {
		b.beginCheck()
	}
	if arrival == Missed && l.passed != nil {
		// More than a round of secrets means that it has been away, however briefly.
		if l.missed.add(source); l.missed.reaches(uint64(b.Cluster.Size()), b.Cluster) {
			b.loseLevel()
		}
	}
}

func (b *Beacon) beginCheck() {
	members := b.Cluster.Slots()
	c := &check{began: b.now, tag: b.newTag(), answered: bitset.New(members), heard: bitset.New(members), ahead: map[wire.MemberID][]uint64{}}
	if oldest := b.headOf(&b.queue.stages[due]); oldest != nil && !b.calendar.sure {
		c.anchor = []secretID{idIn(oldest)}
	}
	b.level.running = c
	b.pursueCheck()
	if b.Cluster.Active(b.Self) {
		c.answered.Add(int(b.Self))
		b.Progress(b.Self, nil)
	}
}

// pursueCheck asks those who are yet to be heard, or begins the next check.
func (b *Beacon) pursueCheck() {
	c := b.level.running
	if c == nil && !b.Cluster.Corruptible() {
		b.level.nextAt = b.now + b.levelLife()/checksPerLife // or its sleep would look like a leap
		return
	}
	if !b.holds(c) {
		b.beginCheck()
		return
	}
	b.level.nextAt = b.askAgainAt(c.attempts)
	c.attempts++
	for _, peer := range b.Cluster.Roll() {
		b.Connected(peer)
	}
}

// Connected says that a peer can be reached, and may have missed messages.
func (b *Beacon) Connected(peer wire.MemberID) {
	switch c := b.level.running; {
	case c == nil || c.goal != nil || peer == b.Self || !b.Cluster.Active(peer) || c.heard.Has(int(peer)):
	case c.answered.Has(int(peer)):
		b.Outbox.AskProgress(peer)
	default:
		b.Outbox.Send(peer, datesRequest(c.tag, c.anchor))
	}
}

func (b *Beacon) onCheckAnswer(from wire.MemberID, d *wire.Decoder) {
	c := b.level.running
	if c.goal != nil || !c.answered.Add(int(from)) {
		d.Rest()
		return
	}
	if c.anchor != nil {
		b.readDate(d, &c.said)
	}
	b.Outbox.AskProgress(from)
}

// Progress takes a peer's word for how much it has delivered.
func (b *Beacon) Progress(from wire.MemberID, marks []wire.Mark) {
	c := b.level.running
	if c == nil || c.goal != nil || !c.answered.Has(int(from)) || !c.heard.Add(int(from)) {
		return
	}
	for _, mark := range marks {
		if int(mark.Source) < b.Cluster.Slots() && mark.Delivered > b.Log.Delivered(mark.Source) {
			highest := c.ahead[mark.Source]
			at, _ := slices.BinarySearch(highest, mark.Delivered)
			highest = slices.Insert(highest, at, mark.Delivered)
			c.ahead[mark.Source] = slices.Delete(highest, 0, max(len(highest)-b.Cluster.Faults-1, 0))
		}
	}
	if c.heard.Count() >= b.mustHear() {
		b.fixGoal(c)
	}
}

func (b *Beacon) mustHear() int {
	if b.Cluster.Corruptible() {
		return b.Cluster.Size() - b.Cluster.Faults
	}
	return b.Cluster.Quorum()
}

func (b *Beacon) fixGoal(c *check) {
	c.goal = make([]uint64, b.Cluster.Slots())
	for source := range wire.MemberID(len(c.goal)) {
		c.goal[source] = b.Log.Delivered(source)
		if highest := c.ahead[source]; len(highest) > b.Cluster.Faults {
			c.goal[source] = max(c.goal[source], highest[0])
		}
	}
	if c.ahead = nil; !b.calendar.sure {
		for _, anchor := range c.anchor {
			b.checkCalendar(b.load(anchor).born, c.said)
		}
		b.calendar.sure = true
		b.noteExisted(b.today())
		b.askDates()
	}
	b.finishCheck()
}

// Awaits reports whether a check has waited long for a source's instances. They must
// then be fetched, however busy that source makes them look.
func (b *Beacon) Awaits(source wire.MemberID) bool {
	c := b.level.running
	return c != nil && int(source) < len(c.goal) && b.Log.Delivered(source) < c.goal[source] && b.now-c.began > b.levelLife()/8
}

// finishCheck ends the running check, if its goal is reached and dated.
func (b *Beacon) finishCheck() {
	l, c := &b.level, b.level.running
	if c == nil || c.goal == nil {
		return
	}
	for ; c.reached < len(c.goal); c.reached++ {
		if b.Log.Delivered(wire.MemberID(c.reached)) < c.goal[c.reached] {
			return
		}
	}
	if b.awaitsDates(c) {
		return
	}
	l.passed, l.running, l.missed, l.nextAt = c, nil, tally{}, max(c.began+b.levelLife()/checksPerLife, b.now+1)
	if l.complete = 0; b.Cluster.Corruptible() {
		l.complete = c.began + b.calendar.offset
	}
	c.answered, c.heard, c.said, c.goal = nil, nil, births{}, nil
	if c.spent > 0 {
		l.nextAt = b.now + 1
	}
}

func (b *Beacon) awaitsDates(c *check) (waits bool) {
	b.scan(undatedTable, c.dated, func(key, _ []byte) bool {
		id := idIn(key)
		if waits = int(id.source) < len(c.goal) && id.number <= c.goal[id.source]; waits {
			c.dated = secretID{id.source, id.number - 1}.key(undatedTable)
		}
		return !waits
	})
	return waits
}
