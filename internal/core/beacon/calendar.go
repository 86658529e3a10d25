package beacon

import (
	"encoding/binary"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// calendar is the time in which births are dated. It is the clock plus an offset,
// so that a jump of the clock does not change how old the records are.
//
// A member cannot tell a jump from an outage by itself. So after each start, and
// each leap of its clock, it dates nothing until it has asked its peers how old
// its oldest pending secret is.
type calendar struct {
	offset instant
	// first is the earliest date at which the cluster is known to have existed.
	first instant
	sure  bool
}

func (b *Beacon) today() instant { return b.now + b.calendar.offset }

func (b *Beacon) loadCalendar() {
	c := &b.calendar
	c.first, c.sure = never, b.Founding
	if encoded, found := b.Journal.Get(table(calendarTable)); found {
		d := wire.NewDecoder(encoded)
		if c.offset, c.first = instant(d.Uvarint()), instant(d.Uvarint()); d.Finish() != nil {
			b.damaged("the calendar")
		}
	}
}

func (b *Beacon) restoreCalendar() {
	b.loadCalendar()
	if b.today() < b.queue.newest {
		b.setToday(b.queue.newest)
	}
	if oldest := b.headOf(&b.queue.stages[due]); oldest != nil {
		b.noteExisted(timeIn(oldest))
	}
	if b.calendar.sure {
		b.noteExisted(b.today())
	}
}

func (b *Beacon) setToday(today instant) {
	b.calendar.offset = today - b.now
	b.saveCalendar()
}

func (b *Beacon) noteExisted(at instant) {
	if at < b.calendar.first {
		b.calendar.first = at
		b.saveCalendar()
	}
}

func (b *Beacon) saveCalendar() {
	b.Journal.Set(table(calendarTable), binary.AppendUvarint(binary.AppendUvarint(nil, uint64(b.calendar.offset)), uint64(b.calendar.first)))
}

// isNewborn reports whether the seed is younger than the corruption time. The
// cluster file's word for that counts only while the records bear it out.
func (b *Beacon) isNewborn() bool {
	limit := b.Cluster.CorruptionTime
	young := func(at instant) bool {
		age := at - instantOf(b.Cluster.Created)
		return -b.Lifetime() <= age && age <= limit
	}
	return (young(b.now) || young(b.today())) && b.today()-b.calendar.first <= limit
}

// isLeap reports whether more time has passed than the beacon ever sleeps for.
func (b *Beacon) isLeap(elapsed instant) bool { return elapsed > b.levelLife() }

// checkCalendar compares the date of a secret's birth with the dates that the
// peers' answers give, and moves the calendar if they differ.
func (b *Beacon) checkCalendar(born instant, said births) {
	faults, slack := b.Cluster.Faults, b.Lifetime()/64
	// One correct peer's word is enough to make the records older.
	all := slices.Sorted(slices.Values(slices.Concat(said.firm, said.provisional)))
	if len(all) > faults && born-all[faults] > slack {
		b.setToday(b.today() + born - all[faults])
		return
	}
	// To make them younger takes f+1 correct peers where there are that many, and a
	// secret too old to have been on its way to them when an outage began.
	firm, enough := slices.Sorted(slices.Values(said.firm)), max(min(2*faults+1, b.Cluster.Size()-1-faults), 1)
	if len(firm) >= enough && b.queue.newest-born >= b.Lifetime() {
		if ahead := firm[len(firm)-enough] - born; ahead > slack {
			b.setToday(max(b.today()-ahead, b.queue.newest))
		}
	}
}
