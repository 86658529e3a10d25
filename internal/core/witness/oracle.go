package witness

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/slash"
)

// An oracle is stored as version 1 while all members are founders.
const foundersVersion, cohortsVersion = 1, 2

// Oracle is one member's histories. It is not safe for concurrent use.
type Oracle struct {
	layout *Layout
	// ends holds the member number at which each cohort ends. A cohort is those who
	// joined together: a secret from before that does not move them.
	ends      []int
	histories []history
	steps     uint64
	// pool is who may be a witness, or nil for all.
	pool bitset.Set
}

type history struct {
	cohorts []*slash.Hash
	// view is zero if the walks have moved since it was taken.
	view view
}

// view names all that decides a history's committees.
type view struct {
	// founders hashes the first cohort alone, which no change of members can sway.
	founders, whole [32]byte
}

// NewOracle returns an oracle whose histories are empty.
func (l *Layout) NewOracle() *Oracle {
	o := &Oracle{histories: make([]history, l.params.Histories)}
	o.Adopt(l, nil)
	return o
}

// Adopt goes on under a layout with the same torus and histories, and at least as
// many members. Only the pool's members are witnesses; nil means all.
func (o *Oracle) Adopt(l *Layout, pool bitset.Set) {
	o.layout, o.pool = l, pool
	if l.members > o.members() {
		o.addCohort(l.members)
	}
	for i := range o.histories {
		o.histories[i].view = view{}
	}
}

// Layout is the layout that it goes by.
func (o *Oracle) Layout() *Layout { return o.layout }

func (o *Oracle) members() int {
	if len(o.ends) == 0 {
		return 0
	}
	return o.ends[len(o.ends)-1]
}

func (o *Oracle) addCohort(end int) {
	for i := range o.histories {
		walks, _ := slash.New(o.layout.params.torus(), end-o.members()) // Validate has passed them
		o.histories[i].cohorts = append(o.histories[i].cohorts, walks)
	}
	o.ends = append(o.ends, end)
}

// Clone returns an oracle that moves on by itself.
func (o *Oracle) Clone() *Oracle {
	clone := &Oracle{layout: o.layout, pool: o.pool}
	encoded, _ := o.MarshalBinary()
	_ = clone.UnmarshalBinary(encoded) // it was made just now
	return clone
}

// Committee is a lane's present committee.
func (o *Oracle) Committee(lane int) *Committee {
	h := &o.histories[o.layout.History(lane)]
	if h.view == (view{}) {
		whole := sha256.New()
		for i, walks := range h.cohorts {
			encoded, _ := walks.MarshalBinary()
			hash := sha256.Sum256(encoded)
			if whole.Write(hash[:]); i == 0 {
				h.view.founders = hash
			}
		}
		_ = binary.Write(whole, binary.BigEndian, o.pool) // a hash takes any write
		h.view.whole = [32]byte(whole.Sum(nil))
	}
	return o.layout.committee(lane, o, h)
}

// Step adds a secret to a history. The caller adds each secret once.
func (o *Oracle) Step(index int, secret [32]byte) { o.StepSome(index, secret, o.members()) }

// StepSome is Step for a secret from the time when there were only so many members.
func (o *Oracle) StepSome(index int, secret [32]byte, members int) {
	o.move(index, secret, members, (*slash.Hash).Add)
	o.steps++
}

// Undo takes back a StepSome.
func (o *Oracle) Undo(index int, secret [32]byte, members int) {
	o.move(index, secret, members, (*slash.Hash).Remove)
	o.steps -= min(o.steps, 1)
}

func (o *Oracle) move(index int, secret [32]byte, members int, by func(*slash.Hash, [32]byte)) {
	h := &o.histories[index]
	by(h.cohorts[0], secret)
	for i := 1; i < len(o.ends) && o.ends[i] <= members; i++ {
		by(h.cohorts[i], sha256.Sum256(binary.BigEndian.AppendUint16(secret[:], uint16(o.ends[i]))))
	}
	h.view = view{}
}

// ForgetCount counts the steps from zero, and leaves the walks where they are.
func (o *Oracle) ForgetCount() { o.steps = 0 }

// Steps is the number of secrets in all histories.
func (o *Oracle) Steps() uint64 { return o.steps }

// Restart returns an oracle with empty histories under any layout, whose count of
// steps goes on from this one's.
func (o *Oracle) Restart(l *Layout) *Oracle {
	restarted := l.NewOracle()
	restarted.steps = o.steps
	return restarted
}

// MarshalBinary encodes the histories, under a version.
func (o *Oracle) MarshalBinary() ([]byte, error) {
	data := binary.BigEndian.AppendUint64([]byte{foundersVersion}, o.steps)
	if len(o.ends) > 1 {
		data[0] = cohortsVersion
		for _, number := range slices.Concat([]int{len(o.ends)}, o.ends) {
			data = binary.BigEndian.AppendUint16(data, uint16(number))
		}
	}
	for _, h := range o.histories {
		for _, cohort := range h.cohorts {
			walks, err := cohort.MarshalBinary()
			if err != nil {
				return nil, err
			}
			data = append(data, walks...)
		}
	}
	return data, nil
}

var errOtherWalk = errors.New("the stored walk is of an unknown version, or not this cluster's")

// UnmarshalBinary reads what an oracle with the same layout wrote.
func (o *Oracle) UnmarshalBinary(data []byte) error {
	const prefix, shapeBytes = 1 + 8, 8
	if len(data) < prefix {
		return errOtherWalk
	}
	restored := &Oracle{layout: o.layout, pool: o.pool, histories: make([]history, o.layout.params.Histories), steps: binary.BigEndian.Uint64(data[1:])}
	data, known := restored.readCohorts(data[0], data[prefix:])
	if !known {
		return errOtherWalk
	}
	for _, h := range restored.histories {
		for _, cohort := range h.cohorts {
			blank, err := cohort.MarshalBinary()
			if err != nil || len(data) < len(blank) {
				return errOtherWalk
			}
			if !bytes.HasPrefix(data, blank[:shapeBytes]) {
				return errors.New("the stored walk is on another torus")
			}
			if err := cohort.UnmarshalBinary(data[:len(blank)]); err != nil {
				return err
			}
			data = data[len(blank):]
		}
	}
	if len(data) > 0 {
		return errOtherWalk
	}
	*o = *restored
	return nil
}

func (o *Oracle) readCohorts(version byte, data []byte) (rest []byte, known bool) {
	if version == foundersVersion {
		o.addCohort(o.layout.members)
		return data, true
	}
	if version != cohortsVersion || len(data) < 2 {
		return nil, false
	}
	count, data := int(binary.BigEndian.Uint16(data)), data[2:]
	for ; count > 0 && len(data) >= 2; count, data = count-1, data[2:] {
		end := int(binary.BigEndian.Uint16(data))
		if end <= o.members() || end > o.layout.members {
			return nil, false
		}
		o.addCohort(end)
	}
	return data, count == 0 && o.members() == o.layout.members
}
