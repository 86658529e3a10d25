package beacon

import (
	"errors"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

var errBadSnapshot = errors.New("a vouched snapshot cannot be read; this member may need a later release")

// taken is a secret from a snapshot. Only a hidden one has a dealing.
type taken struct {
	id secretID
	secret
	dealing
}

// Install replaces a beacon's records with what a Capture has given, for New to start
// from. cfg is of the snapshot's epoch, and its log has jumped there. shareOf returns
// the member's share for a header that it has seen and not delivered, or nil.
//
// Peers date the secrets, as after any catch-up, and the recent ones step when they
// are due. Older ones have stepped already. That may be early for a few, so the
// view is stale until the walk has mixed anew.
func Install(cfg Config, now time.Time, d *wire.Decoder, shareOf func(*wire.Header) []byte) error {
	b := &Beacon{Config: cfg, now: instantOf(now), void: map[[32]byte]bool{}}
	b.loadCalendar()
	secrets := b.readSnapshot(d)
	if d.Finish() != nil || b.rotates() != (b.walk.oracle != nil) {
		return errBadSnapshot
	}
	for i := range secrets {
		if t := &secrets[i]; t.header != nil {
			own, _ := b.Journal.Get(t.id.key(secretTable))
			if t.share = b.decode(own).share; len(t.share) == 0 {
				t.share = shareOf(t.header)
			}
		}
	}
	// The calendar and the evidence are the member's own.
	for _, name := range [...]byte{
		secretTable, undatedTable, heldTable, queueTable, pointersTable, ripeTable, overdueTable, unsettledTable,
		hiddenTable, claimsTable, walkTable, marksTable, probationTable, dealtTable,
	} {
		b.Journal.DeleteRange(table(name), kv.PrefixEnd(table(name)))
	}
	for _, t := range secrets {
		b.adopt(t)
	}
	if b.rotates() {
		b.walk.mixesFrom = b.Cluster.Epoch
		b.saveWalk()
	}
	return nil
}

func (b *Beacon) adopt(t taken) {
	if t.header != nil {
		b.putDealing(t.id, t.dealing)
		b.countHidden(t.id, 1)
	} else {
		dealtIn := b.epochOf(t.id)
		b.walk.oracle.Undo(historyOf(t.id, dealtIn), t.output, dealtIn.Slots())
	}
	t.born = b.today()
	b.save(t.id, t.secret)
	b.Journal.Set(t.id.key(undatedTable), nil)
}

func (b *Beacon) readSnapshot(d *wire.Decoder) (secrets []taken) {
	var stamp cluster.Stamp
	for d.More() {
		switch kind := d.Byte(); {
		case !b.rotates():
			d.Fail()
		case kind == stampItem:
			stamp = cluster.ReadStamp(d)
		case kind == hiddenItem:
			secrets = append(secrets, b.readHidden(d, stamp))
		case kind == recentItem:
			t := taken{id: idIn(d.Take(idBytes)), secret: secret{standing: isDelivered | isOpened | isKept}}
			d.Fill(t.output[:])
			secrets = append(secrets, t)
		case kind == walkItem:
			b.newWalk(b.Cluster.Layout().NewOracle())
			if b.walk.since = d.Epoch(); b.walk.oracle.UnmarshalBinary(d.Rest()) != nil {
				d.Fail()
			}
		default:
			d.Fail()
		}
	}
	return secrets
}

func (b *Beacon) readHidden(d *wire.Decoder, stamp cluster.Stamp) taken {
	id := idIn(d.Take(idBytes))
	header := &wire.Header{Source: id.source, Number: id.number, Commitment: new(wire.Commitment)}
	d.Fill(header.BodyHash[:])
	d.Fill(header.Commitment.Sealed[:])
	d.Fill(header.Commitment.Root[:])
	s := secret{standing: isDelivered, claimants: b.readMembers(d), vouchers: b.readMembers(d), vouchedIn: b.baseTag()}
	return taken{id, s, dealing{stamp, header}}
}

func (b *Beacon) readMembers(d *wire.Decoder) (set bitset.Set) {
	for range d.Length(b.Cluster.Slots(), 1) {
		b.join(&set, wire.MemberID(d.Count(b.Cluster.Slots()-1)))
	}
	return set
}
