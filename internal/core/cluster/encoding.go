package cluster

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// encodingVersion starts an encoded epoch, change or decision. They are stored,
// sent and hashed, so a new field needs a new version.
const encodingVersion = 1

// maxTextBytes bounds a name, an address or a parameter's word.
const maxTextBytes = 320

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, number := range numbers {
		dst = binary.AppendUvarint(dst, number)
	}
	return dst
}

func appendTexts(dst []byte, texts ...string) []byte {
	for _, text := range texts {
		dst = wire.AppendBytes(dst, []byte(text))
	}
	return dst
}

func readText(d *wire.Decoder) string { return string(d.Bytes(maxTextBytes)) }

func readVersion(d *wire.Decoder) {
	if d.Byte() != encodingVersion {
		d.Fail()
	}
}

func (p Params) append(dst []byte) []byte {
	w := p.Witnesses
	dst = appendTexts(dst, string(p.Protocol), string(p.Dealing), string(w.Rule))
	for _, number := range [...]int{p.Faults, p.Rounds, p.Window, p.MaxMessageBytes, w.W, w.V, w.K, w.Dims, w.Side, w.Lanes, w.Histories} {
		dst = appendNumbers(dst, uint64(number))
	}
	dst = appendNumbers(dst, uint64(p.CorruptionTime), uint64(p.SecretInterval), p.RevealDelay, uint64(p.RetainAge), p.RetainBytes)
	return wire.AppendBool(dst, p.WitnessReveal)
}

func readParams(d *wire.Decoder) (p Params) {
	w := &p.Witnesses
	p.Protocol, p.Dealing, w.Rule = Protocol(readText(d)), Dealing(readText(d)), witness.Rule(readText(d))
	for _, number := range [...]*int{&p.Faults, &p.Rounds, &p.Window, &p.MaxMessageBytes, &w.W, &w.V, &w.K, &w.Dims, &w.Side, &w.Lanes, &w.Histories} {
		*number = d.Count(math.MaxInt32)
	}
	p.CorruptionTime, p.SecretInterval, p.RevealDelay = time.Duration(d.Uvarint()), time.Duration(d.Uvarint()), d.Uvarint()
	p.RetainAge, p.RetainBytes, p.WitnessReveal = time.Duration(d.Uvarint()), d.Uvarint(), d.Bool()
	return p
}

// Append adds the epoch's encoding to dst. It leaves out the addresses, and the
// genesis, which is the same in all epochs.
func (c *Cluster) Append(dst []byte) []byte { return c.appendState(append(dst, encodingVersion)) }

// DecodeOther reads what Append wrote for another epoch of c's cluster. It is not
// to be believed, nor its keys used, until its EpochID is known to be right.
func (c *Cluster) DecodeOther(data []byte) (*Cluster, error) {
	s, err := decodeState(data)
	if err != nil {
		return nil, err
	}
	s.Genesis = c.Genesis
	other, err := assemble(s, c.genesisHash)
	if err == nil && other.id != c.id {
		return nil, fmt.Errorf("epoch %d is of another cluster", other.Epoch)
	}
	return other, err
}

func decodeState(data []byte) (Spec, error) {
	d := wire.NewDecoder(data)
	readVersion(d)
	s := Spec{Version: d.Count(LatestVersion), Created: time.Unix(int64(d.Uvarint()), 0)}
	s.Epoch, s.Ceiling = d.Epoch(), d.Count(MaxMaxMessageBytes)
	for _, hash := range [...]*[32]byte{&s.Seed, &s.ClusterID, &s.Previous, &s.Decision, &s.Base} {
		d.Fill(hash[:])
	}
	s.Params = readParams(d)
	s.Members = make([]Member, d.Length(wire.MaxMembers, len(identity.PublicKey{})))
	for i := range s.Members {
		m := &s.Members[i]
		m.Name = readText(d)
		d.Fill(m.Key[:])
		m.Joined, m.Keyed, m.Left, m.Heir = d.Epoch(), d.Epoch(), d.Epoch(), d.Member()
	}
	for range d.Length(MaxRetired, len(identity.PublicKey{})) {
		s.Retired = append(s.Retired, identity.PublicKey{})
		d.Fill(s.Retired[len(s.Retired)-1][:])
	}
	if err := d.Finish(); err != nil {
		return Spec{}, fmt.Errorf("%w of an epoch", err)
	}
	return s, nil
}
