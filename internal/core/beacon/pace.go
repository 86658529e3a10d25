package beacon

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Users never see secrets, notes or empty instances, yet every member stores them
// for good. So each source has an allowance of them, and past it the members delay
// their echoes. A correct source keeps to half of the allowance by itself.
const (
	// emptyBytes is what an instance with no message counts as.
	emptyBytes = 256
	// freeBytes go with each secret, since secrets have a pace of their own.
	freeBytes = 512
	// revealBytes is room for a key or a proof.
	revealBytes = 96
	// maxOverdue is how many of a source's secrets may wait for the members to open
	// them, before its new ones must wait too.
	maxOverdue = 256
)

// debts run ahead of the clock for a source that goes too fast.
type debts struct{ secrets, notes, bytes instant }

// Unseen is what an instance holds for the beacon alone.
type Unseen struct {
	Secret bool
	// Empty says that it holds no message.
	Empty            bool
	Notes, NoteBytes int
}

// EchoAt is when to echo an instance. It is later than now for a source that
// keeps issuing secrets at over twice the pace, leaves many for others to open, or
// is past its allowance of notes. Ask once for each.
func (b *Beacon) EchoAt(source wire.MemberID, u Unseen) time.Time {
	if u == (Unseen{}) {
		return time.Time{}
	}
	if b.debts == nil {
		b.debts = make([]debts, b.Cluster.Slots())
	}
	debt, secrets, perSecret := &b.debts[source], 0, min(b.Cluster.SecretInterval/2, 24*time.Hour)
	if u.Secret {
		secrets = 1
	}
	if b.unsettled.overdue.of(source) > maxOverdue {
		perSecret = max(2*b.Cluster.SecretInterval, instant(b.Cluster.Size())*idleSecrets)
	}
	// The NOTIFYs of a correct source that was cut off can come in a bunch.
	bunch := 4*b.Cluster.Window + 8
	return time.Unix(0, int64(max(
		b.charge(&debt.secrets, min(perSecret, 24*time.Hour), secrets, bunch),
		// Checking a note takes about 0.1 ms, so all f together get a tenth of a core.
		b.charge(&debt.notes, time.Duration(b.Cluster.Faults)*time.Millisecond, u.Notes, bunch*wire.MaxNotes),
		b.charge(&debt.bytes, b.perByte(), max(u.NoteBytes-b.freeIn(u), 0), b.burstBytes()),
	)))
}

// charge adds count items to a debt, and returns when it is down to bunch of them.
func (b *Beacon) charge(debt *instant, each time.Duration, count, bunch int) instant {
	const longest = 10 * 365 * 24 * time.Hour // so that it cannot overflow
	if count == 0 {
		return 0
	}
	*debt = min(max(*debt, b.now)+each*instant(count), b.now+longest)
	return *debt - each*instant(bunch)
}

// freeIn is how many bytes of notes an instance carries at no charge. It is
// negative for one that is charged even with none.
func (b *Beacon) freeIn(u Unseen) (free int) {
	if b.rotates() && b.Cluster.SecretInterval == 0 {
		return wire.MaxNotes * revealBytes // reveals come as fast as instances do
	}
	if u.Secret {
		free += freeBytes
	}
	if u.Empty {
		free -= emptyBytes
	}
	return free
}

// perByte gives each source, in each interval, room for a dozen reveals in
// instances of their own, and for a voucher against each faulty member.
func (b *Beacon) perByte() time.Duration {
	interval := 10 * time.Minute
	if b.rotates() {
		interval = min(interval, max(b.Cluster.SecretInterval, time.Millisecond))
	}
	if b.rotates() && b.Cluster.SecretInterval == 0 {
		interval = instant(b.Cluster.Size()) * idleSecrets
	}
	return interval / time.Duration(4096+32*b.Cluster.Faults)
}

// burstBytes has room for two headers against each faulty member, and for a few
// sets of bad shares.
func (b *Beacon) burstBytes() int {
	faults := b.Cluster.Faults
	return 64<<10 + faults<<10 + 4*(faults+1)*(sharing.Size(b.Cluster.Slots())+4)
}

// parcel gathers the notes for one of this member's instances.
type parcel struct {
	notes [][]byte
	bytes int
	// free is as for freeIn. A note that starts within room may pass it.
	free, room int
}

// mayPublishAt is when this member's own debt next leaves room for a note.
func (b *Beacon) mayPublishAt() instant {
	return b.source.debt - 2*b.perByte()*instant(b.burstBytes()/4)
}

func (b *Beacon) newParcel(hasSecret, hasMessages bool) parcel {
	p := parcel{free: b.freeIn(Unseen{Secret: hasSecret, Empty: !hasMessages})}
	if spare := b.now - b.mayPublishAt(); spare >= 0 {
		p.room = max(p.free, 0) + 1 + min(int(spare/(2*b.perByte())), b.burstBytes()/4)
	}
	return p
}

// add reports whether the note fits.
func (p *parcel) add(note []byte) bool {
	size := p.bytes + len(note)
	if len(p.notes) == wire.MaxNotes || size > wire.MaxNoteBytes || (size > p.free && p.bytes >= p.room) {
		return false
	}
	p.notes, p.bytes = append(p.notes, note), size
	return true
}

func (b *Beacon) payFor(p parcel) {
	b.charge(&b.source.debt, 2*b.perByte(), max(p.bytes-p.free, 0), 0)
}
