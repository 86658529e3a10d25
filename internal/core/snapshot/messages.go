package snapshot

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The first byte of each message.
const (
	checkpointKind = iota + 1
	voucherKind
	askOfferKind
	offerKind
	askChunkKind
	chunkKind
	askEvidenceKind
	evidenceKind
)

// Message is the body of a RETENTION frame. Its signatures are yet to be checked.
type Message interface{ encode() []byte }

// Checkpoint is its sender's signature on the checkpoint that ends an epoch.
type Checkpoint struct {
	Ends      wire.Epoch
	Signature identity.Signature
}

// Voucher is its sender's signature on a label.
type Voucher struct {
	Label     Label
	Signature identity.Signature
	// Ask says that the sender lacks the receiver's.
	Ask bool
}

// Disclaimer answers a Voucher for an application that its sender does not run. It
// travels as a voucher of epoch 0, which releases that do not know it ignore.
type Disclaimer struct{ Name string }

// AskOffer asks for an Offer. It needs no signatures for a part of Known or before.
type AskOffer struct {
	Name  string
	Known wire.Epoch
}

// Offer says where its sender's log begins, and names its newest vouched part, if the
// label's epoch is not 0.
type Offer struct {
	Floor      wire.Epoch
	Label      Label
	Signatures []cluster.Signature
}

// AskChunk asks for one chunk, or with 0 for the index.
type AskChunk struct {
	Label  Label
	Number int
}

// Chunk answers that. It has no data if its sender lacks the part.
type Chunk struct {
	AskChunk
	Data []byte
}

// AskEvidence asks for one piece of the receiver's evidence, counting from 0.
type AskEvidence struct{ Number int }

// Evidence answers that. It has no dossier past the last.
type Evidence struct {
	Number  int
	Dossier []byte
}

func numbered(kind byte, number uint64) []byte { return binary.AppendUvarint([]byte{kind}, number) }

func (m *Checkpoint) encode() []byte {
	return append(numbered(checkpointKind, uint64(m.Ends)), m.Signature[:]...)
}

func (m *Voucher) encode() []byte {
	return append(wire.AppendBool(m.Label.append([]byte{voucherKind}), m.Ask), m.Signature[:]...)
}

func (m *Disclaimer) encode() []byte { return (&Voucher{Label: Label{Name: m.Name}}).encode() }

func (m *AskOffer) encode() []byte {
	return wire.AppendBytes(numbered(askOfferKind, uint64(m.Known)), []byte(m.Name))
}

func (m *Offer) encode() []byte {
	return cluster.AppendSignatures(m.Label.append(numbered(offerKind, uint64(m.Floor))), m.Signatures)
}

func (m *AskChunk) encode() []byte { return m.Label.append(numbered(askChunkKind, uint64(m.Number))) }

func (m *Chunk) encode() []byte {
	return append(m.Label.append(numbered(chunkKind, uint64(m.Number))), m.Data...)
}

func (m *AskEvidence) encode() []byte { return numbered(askEvidenceKind, uint64(m.Number)) }

func (m *Evidence) encode() []byte {
	return append(numbered(evidenceKind, uint64(m.Number)), m.Dossier...)
}

// Frame is the message as it is sent.
func Frame(m Message) wire.Message {
	return wire.Message{Kind: wire.KindRetention, Payload: &wire.Payload{Body: m.encode()}}
}

// Decode reads a frame's body. The message may share its memory.
func Decode(body []byte) (m Message, _ error) {
	d := wire.NewDecoder(body)
	switch d.Byte() {
	case checkpointKind:
		m = &Checkpoint{Ends: d.Epoch(), Signature: readSignature(d)}
	case voucherKind:
		m = readVoucher(d)
	case askOfferKind:
		m = &AskOffer{Known: d.Epoch(), Name: string(d.Bytes(maxNameBytes))}
	case offerKind:
		m = &Offer{Floor: d.Epoch(), Label: readLabel(d), Signatures: cluster.ReadSignatures(d)}
	case askChunkKind:
		m = &AskChunk{Number: d.Count(math.MaxInt32), Label: readLabel(d)}
	case chunkKind:
		m = &Chunk{AskChunk{Number: d.Count(math.MaxInt32), Label: readLabel(d)}, d.Rest()}
	case askEvidenceKind:
		m = &AskEvidence{d.Count(math.MaxInt32)}
	case evidenceKind:
		m = &Evidence{d.Count(math.MaxInt32), d.Rest()}
	default:
		d.Fail()
	}
	if err := d.Finish(); err != nil {
		return nil, fmt.Errorf("%w of a message about snapshots", err)
	}
	return m, nil
}

func readVoucher(d *wire.Decoder) Message {
	m := &Voucher{Label: readLabel(d), Ask: d.Bool(), Signature: readSignature(d)}
	if *m == (Voucher{Label: Label{Name: m.Label.Name}}) {
		return &Disclaimer{m.Label.Name}
	}
	return m
}

func readSignature(d *wire.Decoder) (signature identity.Signature) {
	d.Fill(signature[:])
	return signature
}
