package witness

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"

	"github.com/witnesscast/witnesscast/slash"
)

const oracleVersion = 1

// Oracle is one member's histories. It is not safe for concurrent use.
type Oracle struct {
	layout    *Layout
	histories []history
	steps     uint64
}

type history struct {
	walks *slash.Hash
	// state is a hash of walks, or zero if they have moved since it was taken.
	state [32]byte
}

// NewOracle returns an oracle whose histories are empty.
func (l *Layout) NewOracle() *Oracle {
	o := &Oracle{layout: l, histories: make([]history, l.params.Histories)}
	for i := range o.histories {
		o.histories[i].walks, _ = slash.New(l.params.torus(), l.members) // Validate has passed them
	}
	return o
}

// Clone returns an oracle that moves on by itself.
func (o *Oracle) Clone() *Oracle {
	clone := &Oracle{layout: o.layout, histories: make([]history, len(o.histories)), steps: o.steps}
	for i, h := range o.histories {
		encoded, _ := h.walks.MarshalBinary()
		clone.histories[i] = history{walks: new(slash.Hash), state: h.state}
		_ = clone.histories[i].walks.UnmarshalBinary(encoded) // it was made just now
	}
	return clone
}

// Committee is a lane's present committee.
func (o *Oracle) Committee(lane int) *Committee {
	h := &o.histories[o.layout.History(lane)]
	if h.state == [32]byte{} {
		encoded, _ := h.walks.MarshalBinary()
		h.state = sha256.Sum256(encoded)
	}
	return o.layout.committee(lane, h.walks, h.state)
}

// Step adds a secret to a history. The caller adds each secret once.
func (o *Oracle) Step(index int, secret [32]byte) {
	o.histories[index].walks.Add(secret)
	o.histories[index].state = [32]byte{}
	o.steps++
}

// Steps is the number of secrets in all histories.
func (o *Oracle) Steps() uint64 { return o.steps }

// MarshalBinary encodes the histories, under a version.
func (o *Oracle) MarshalBinary() ([]byte, error) {
	data := binary.BigEndian.AppendUint64([]byte{oracleVersion}, o.steps)
	for _, h := range o.histories {
		walks, err := h.walks.MarshalBinary()
		if err != nil {
			return nil, err
		}
		data = append(data, walks...)
	}
	return data, nil
}

// UnmarshalBinary reads what an oracle with the same layout wrote.
func (o *Oracle) UnmarshalBinary(data []byte) error {
	const prefix, shapeBytes = 1 + 8, 8
	restored := o.layout.NewOracle()
	blank, err := restored.histories[0].walks.MarshalBinary()
	if err != nil || len(data) != prefix+len(o.histories)*len(blank) || data[0] != oracleVersion {
		return errors.New("the stored walk is not of version 1, or not this cluster's")
	}
	for i, h := range restored.histories {
		walks := data[prefix+i*len(blank):][:len(blank)]
		if !bytes.HasPrefix(walks, blank[:shapeBytes]) {
			return errors.New("the stored walk is on another torus")
		}
		if err := h.walks.UnmarshalBinary(walks); err != nil {
			return err
		}
	}
	o.histories, o.steps = restored.histories, binary.BigEndian.Uint64(data[1:])
	return nil
}
