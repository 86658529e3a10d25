package protocol

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// maxRecorded bounds a record's values: the first, the decided one, one for
// each vote, and a few whose bodies were fetched.
const maxRecorded = 32

// Record is what must survive a crash: the member's own votes, the headers that
// they name, and which bodies it holds. Peers' votes are not in it, because
// peers send them again.
func (in *Instance) Record() []byte {
	var kept []*Value
	for i, v := range in.values {
		if i == 0 || v.HasBody || slices.Contains(in.own[:], v) {
			kept = append(kept, v)
		}
	}
	record := append(make([]byte, 0, 160), byte(len(kept)))
	for _, v := range kept {
		record = v.append(record)
	}
	for _, v := range in.own {
		record = append(record, position(kept, v))
	}
	return append(record, byte(in.recoverKind), position(kept, in.Delivered()), byte(in.decidedBy))
}

func (v *Value) append(dst []byte) []byte {
	dst = wire.AppendBool(wire.AppendBool(v.Header.Append(dst), v.HasBody), v.Notified)
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(v.Contents.Messages)), uint64(v.Contents.Notes))
	return wire.AppendBytes(dst, v.Share)
}

// position counts from 1, and is 0 for nil.
func position(values []*Value, v *Value) byte { return byte(slices.Index(values, v) + 1) }

// Restore reopens an instance from its Record. Its witnesses are expired: the
// member cannot tell how long the adversary has had to work on them.
func Restore(rules *Rules, committee *witness.Committee, clusterID [32]byte, record []byte) (*Instance, error) {
	in := blank(rules, committee)
	in.expired = true
	d := wire.NewDecoder(record)
	in.values = readValues(d, clusterID)
	readValue := func() *Value {
		if at := d.Count(len(in.values)); at > 0 {
			return in.values[at-1]
		}
		return nil
	}
	for p := range in.own {
		in.own[p] = readValue()
	}
	in.recoverKind = wire.Kind(d.Byte())
	in.decided = readValue()
	in.delivered = in.decided != nil
	if by := Path(d.Count(int(CaughtUp))); in.delivered {
		in.decidedBy = by
	}
	if !in.plausible() {
		d.Fail()
	}
	if err := d.Finish(); err != nil {
		return nil, fmt.Errorf("record of an open instance: %w", err)
	}
	for p := range phaseCount {
		if in.hasCast(p) {
			in.countOwn(p)
		}
	}
	return in, nil
}

func (in *Instance) plausible() bool {
	namesValue := in.recoverKind == wire.KindRecoverEcho || in.recoverKind == wire.KindRecoverReady
	knownKind := namesValue || in.recoverKind == 0 || in.recoverKind == wire.KindRecoverNone
	return len(in.values) > 0 && knownKind && namesValue == (in.own[recovery] != nil) && in.own[reply] == nil
}

// RecordedValues returns just the values in a Record.
func RecordedValues(clusterID [32]byte, record []byte) []*Value {
	return readValues(wire.NewDecoder(record), clusterID)
}

func readValues(d *wire.Decoder, clusterID [32]byte) []*Value {
	values := make([]*Value, d.Count(maxRecorded))
	for i := range values {
		v := &Value{Header: d.Header(), HasBody: d.Bool(), Notified: d.Bool()}
		v.Digest = v.Header.Digest(clusterID)
		v.Contents = wire.Contents{Messages: d.Count(wire.MaxBatchMessages), Notes: d.Count(wire.MaxNotes)}
		v.Share = append([]byte(nil), d.Bytes(wire.MaxShareBytes)...)
		values[i] = v
	}
	return values
}
