package wire

import "fmt"

// Kind says what a message is. The values are part of the wire format.
type Kind uint8

// The kinds of message. The table of layouts below lists their fields.
const (
	// The witness protocol.
	KindNotify       Kind = iota + 1 // source to all: header, body and the receiver's share
	KindEcho                         // member to witnesses
	KindWitnessReady                 // witness to all
	KindReady                        // member to witnesses
	KindValidate                     // witness to all

	// Bracha's two phases, all to all. Recovery ends in them too.
	KindFallbackEcho
	KindFallbackReady

	// Recovery. RECOVER names the sender's last vote to the witnesses.
	KindRecoverNone
	KindRecoverEcho
	KindRecoverReady
	KindReply // the sender has delivered this header

	// Repair of an open instance.
	KindAskHeader // the zero digest asks for any header
	KindHeader
	KindNoHeader // to a source that asks for its own
	KindAskNotify
	KindAskBody
	KindBody

	// Catch-up.
	KindProgress   // how many instances of each source the sender has delivered
	KindAskHello   // the sender has just started
	KindHello      // progress, and the asker's own headers that the sender holds
	KindAskDigests // from Number on
	KindDigests    // of delivered instances, from Number on
	KindAskRange   // Count delivered instances from Number on, each as a KindBody
	KindRangeEnd   // Number is the first instance that was not sent

	KindBeacon // opaque to all but the beacon

	// Coded bodies.
	KindCodedNotify // source to one: NOTIFY with the receiver's piece for a body
	KindPiece       // the sender's own piece, to all but the source
	KindBusy        // the sender has a body of Number bytes to send

	// Epochs. All but the first mean the same in any epoch.
	KindClosing        // opaque to all but package closing
	KindStanding       // Number is the latest epoch that the sender knows; Count 1 asks for a resend
	KindAskCertificate // that ends epoch Number; Count 1 asks for that epoch too
	KindCertificate
	KindAskLinks  // Count digests, up to instance Number, whose running hash is Digest
	KindLinks     // the running hash before them, and then those digests
	KindRetention // opaque to all but package snapshot

	// Receipts. They too mean the same in any epoch, and are the driver's business.
	KindAskReceipt // Body is a claim
	KindReceipt    // Body is a signature on the claim whose hash is Digest

	kindLimit
)

// Message is any message. A vote has no Payload, so it needs no allocation.
//
// Where a message holds a Header, Source and Number repeat the header's, and
// Digest is not sent: the Checker works it out.
type Message struct {
	Kind   Kind
	Source MemberID
	// Epoch is the one that the sender's log is in, or in an answer the asker's.
	Epoch  Epoch
	Number uint64
	Digest Digest
	*Payload
}

// Payload holds the fields of the larger messages. It is never changed once
// sent.
type Payload struct {
	Header  *Header
	Share   []byte
	Proof   *Proof // of a piece
	Body    []byte // a batch's body, a piece of one, or the beacon's data
	Marks   []Mark
	Headers []*Header
	Digests []Digest
	Count   int
	// Decoded is what the Checker has read from a CLOSING's Body, or what cuts the Body
	// of a coded NOTIFY. It is not sent.
	Decoded any
}

// Mark says how many of a source's instances a member has delivered. Lists of
// marks ascend by source, and leave out zeros.
type Mark struct {
	Source    MemberID
	Delivered uint64
}

// WithHeader returns a message of the given kind that holds just header.
func WithHeader(kind Kind, header *Header) Message {
	return WithPayload(kind, &Payload{Header: header})
}

// WithPayload returns a message about the instance of payload's header.
func WithPayload(kind Kind, payload *Payload) Message {
	return Message{Kind: kind, Source: payload.Header.Source, Number: payload.Header.Number, Payload: payload}
}

// fields is a set of a message's fields. They are encoded in this order.
type fields uint16

const (
	hasInstance fields = 1 << iota
	hasDigest
	hasHeader
	hasShare
	hasProof
	hasMarks
	hasHeaders
	hasDigests
	hasCount
	hasBody

	voteFields = hasInstance | hasDigest
)

var layouts = [kindLimit]struct {
	name   string
	fields fields
}{
	KindNotify:        {"NOTIFY", hasHeader | hasShare | hasBody},
	KindEcho:          {"ECHO", voteFields},
	KindWitnessReady:  {"WITNESS-READY", voteFields},
	KindReady:         {"READY", voteFields},
	KindValidate:      {"VALIDATE", voteFields},
	KindFallbackEcho:  {"FALLBACK-ECHO", voteFields},
	KindFallbackReady: {"FALLBACK-READY", voteFields},
	KindRecoverNone:   {"RECOVER-NONE", hasInstance},
	KindRecoverEcho:   {"RECOVER-ECHO", hasHeader},
	KindRecoverReady:  {"RECOVER-READY", hasHeader},
	KindReply:         {"REPLY", hasHeader},
	KindAskHeader:     {"ASK-HEADER", voteFields},
	KindHeader:        {"HEADER", hasHeader},
	KindNoHeader:      {"NO-HEADER", hasInstance},
	KindAskNotify:     {"ASK-NOTIFY", hasInstance},
	KindAskBody:       {"ASK-BODY", voteFields},
	KindBody:          {"BODY", hasHeader | hasBody},
	KindProgress:      {"PROGRESS", hasMarks},
	KindAskHello:      {"ASK-HELLO", 0},
	KindHello:         {"HELLO", hasMarks | hasHeaders},
	KindAskDigests:    {"ASK-DIGESTS", hasInstance},
	KindDigests:       {"DIGESTS", hasInstance | hasDigests},
	KindAskRange:      {"ASK-RANGE", hasInstance | hasCount},
	KindRangeEnd:      {"RANGE-END", hasInstance},
	KindBeacon:        {"BEACON", hasBody},

	KindCodedNotify: {"CODED-NOTIFY", hasHeader | hasShare | hasProof | hasBody},
	KindPiece:       {"PIECE", hasHeader | hasProof | hasBody},
	KindBusy:        {"BUSY", hasInstance},

	KindClosing:        {"CLOSING", hasBody},
	KindStanding:       {"STANDING", hasInstance | hasCount},
	KindAskCertificate: {"ASK-CERTIFICATE", hasInstance | hasCount},
	KindCertificate:    {"CERTIFICATE", hasBody},
	KindAskLinks:       {"ASK-LINKS", voteFields | hasCount},
	KindLinks:          {"LINKS", voteFields | hasDigests},
	KindRetention:      {"RETENTION", hasBody},

	KindAskReceipt: {"ASK-RECEIPT", hasBody},
	KindReceipt:    {"RECEIPT", hasDigest | hasBody},
}

// Valid reports whether k is a known kind.
func (k Kind) Valid() bool { return k > 0 && k < kindLimit }

// IsVote reports whether k is one of the six votes that carry only a digest.
func (k Kind) IsVote() bool { return k >= KindEcho && k <= KindFallbackReady }

// SpansEpochs reports whether k means the same in any epoch.
func (k Kind) SpansEpochs() bool { return k >= KindStanding && k <= KindReceipt }

// HasHeader reports whether a message of this valid kind holds a Header.
func (k Kind) HasHeader() bool { return layouts[k].fields&hasHeader != 0 }

// HasPayload reports whether a message of this valid kind has a Payload.
func (k Kind) HasPayload() bool { return layouts[k].fields&^voteFields != 0 }

func (k Kind) String() string {
	if !k.Valid() {
		return fmt.Sprintf("KIND-%d", uint8(k))
	}
	return layouts[k].name
}
