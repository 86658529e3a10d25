package audit

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

var oddInName = regexp.MustCompile(`[^a-z0-9._-]+`)

// applicationName has the version of the state that is saved at a cut.
func (s Spec) applicationName() string {
	plain, hash := oddInName.ReplaceAllString(strings.ToLower(s.Name), "-"), sha256.Sum256([]byte(s.Name))
	return fmt.Sprintf("audit/1/%.32s/%x", plain, hash[:8])
}

// Forget tells a node that it runs no auditor of a spec any more. Until then the node
// prunes nothing that this auditor has yet to read.
func Forget(node *witnesscast.Node, spec Spec) error {
	return node.ForgetApplication(spec.applicationName())
}

// writeState gives a sealed registry's records, less all that is one member's own: its
// inbox, the faults that it alone has found, and the heads that it keeps longer. Of a
// charged member only the charge is left, since members stop reading its log at
// different places.
func (g *registry) writeState(out io.Writer) error {
	w := derived.NewStateWriter(out)
	for i, st := range g.streams {
		member := wire.MemberID(i)
		if st.dropped = st.sealed - min(st.sealed, recentHeads); g.charged[member] {
			st = stream{applied: st.applied, dropped: math.MaxInt64}
		}
		if st.applied > 0 || g.charged[member] {
			w.Put(recordKey(streamPrefix, member, 0), st.append(nil))
		}
		if st.sealed > 0 {
			g.journal.Scan(recordKey(headPrefix, member, st.dropped+1), recordKey(headPrefix, member, st.sealed+1), w.Put)
			g.journal.Scan(recordKey(endingPrefix, member, 0), recordKey(endingPrefix, member, 1), w.Put)
		}
	}
	tallies := g.tallies()
	for _, c := range slices.SortedFunc(maps.Keys(tallies), channel.compare) {
		t := tallies[c]
		if g.charged[c.to] {
			t.taken = 0
		}
		if !g.charged[c.from] && t != (tally{}) {
			w.Put(c.key(), t.append(nil))
		}
	}
	for _, prefix := range []byte{letterPrefix, hearingPrefix, chargePrefix} {
		g.journal.Scan([]byte{prefix}, []byte{prefix + 1}, w.Put)
	}
	return errors.Join(g.journal.Err(), w.Close())
}

// loadState replaces a store's contents with the state at a cut, where r begins.
func loadState(state io.Reader, epoch uint32, r *rules, self wire.MemberID, into *derived.Bulk) error {
	return into.Replace(func() error {
		err := derived.ReadState(state, func(key, value []byte) error {
			if len(key) < len(channel{}.key()) || int(memberOf(key)) >= len(r.names) || !strings.Contains(savedPrefixes, string(key[:1])) {
				return derived.ErrBadState
			}
			return errors.Join(into.Set(key, value), r.derive(key, value, self, into))
		})
		return errors.Join(err, into.Set([]byte{progressPrefix}, progress{latest: epoch - 1, sealing: true}.append(nil)))
	})
}

// derive adds the records of a member's own that follow from one of a state.
func (r *rules) derive(key, value []byte, self wire.MemberID, into *derived.Bulk) error {
	d, member := wire.NewDecoder(value), memberOf(key)
	var v verdict
	var err error
	switch key[0] {
	case letterPrefix:
		c := channelOf(key)
		if c.to != self {
			return nil
		}
		return into.Set(recordKey(inboxPrefix, c.from, binary.BigEndian.Uint64(key[len(key)-8:])), r.forInbox(c, r.readLetter(d)))
	case chargePrefix:
		var c charge
		c.read(d)
		v.public = true
		v.Exposure, err = r.reopen(c)
	case endingPrefix:
		var end ending
		if end.read(d); !end.faulty {
			return nil
		}
		v.Exposure, err = r.judge(end.data)
	default:
		return nil
	}
	if err != nil {
		return fmt.Errorf("a snapshot has a proof against %s that does not hold here; check that all members run one machine: %w", r.names[member], err)
	}
	return into.Set(recordKey(verdictPrefix, member, 0), v.append(nil))
}

// reopen finds again what a charge shows. The heads of a fork that lay open in a log
// may bear two keys.
func (r *rules) reopen(c charge) (Exposure, error) {
	if r = r.at(min(c.epoch, r.epoch)); c.accuser != noAccuser {
		return r.judge(c.proof)
	}
	d := wire.NewDecoder(c.proof)
	d.Take(2)
	first, second := r.readHead(d), r.readHead(d)
	if f := compareHeads(&first, &second); f != nil && d.Finish() == nil {
		return r.exposure(&second, f, c.proof), nil
	}
	return Exposure{}, derived.ErrBadState
}
