package engine

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Checked is a message that has passed the Checker. Only the Checker can make
// one that an Engine accepts.
type Checked struct {
	message wire.Message
	// The counts are narrow because Checked is copied for every vote.
	messages int32
	from     wire.MemberID
	notes    uint8
	verdict  verdict
}

type verdict uint8

const (
	unchecked verdict = iota
	passed
	// deferred is a message of an epoch that the Checker does not know. The engine
	// checks it, if it comes to that epoch.
	deferred
)

// From is the peer whose link the message came over.
func (c *Checked) From() wire.MemberID { return c.from }

// Message is the message. If it holds a header, its Digest is that header's.
func (c *Checked) Message() wire.Message { return c.message }

// Contents sums up the body of a NOTIFY or BODY.
func (c *Checked) Contents() wire.Contents {
	return wire.Contents{Messages: int(c.messages), Notes: int(c.notes)}
}

// Unchecked wraps a message for the floor baseline, which has no signatures.
// An Engine ignores it.
func Unchecked(from wire.MemberID, m wire.Message) Checked { return Checked{from: from, message: m} }

// Checker does the costly checks that need no state, so that a driver can run
// them in parallel, outside the engine. It is safe for concurrent use.
type Checker struct {
	chain atomic.Pointer[cluster.Chain]
	// In recovery every member sends the same header, so good signatures are
	// remembered, in two generations of at most capacity each.
	capacity      int
	mutex         sync.Mutex
	recent, older map[signed]struct{}
}

// epochChecker checks by one epoch's keys and limits.
type epochChecker struct {
	*Checker
	cluster *cluster.Cluster
}

type signed struct {
	digest    wire.Digest
	signature [64]byte
}

// NewChecker returns a checker for messages within c.
func NewChecker(c *cluster.Cluster) *Checker {
	checker := &Checker{capacity: min(max(16*c.Size(), 256), 8192), recent: make(map[signed]struct{})}
	checker.Learn(cluster.NewChain(c))
	return checker
}

// Learn tells the checker of other epochs. The chain may be nil.
func (c *Checker) Learn(chain *cluster.Chain) {
	if known := c.chain.Load(); chain != nil && (known == nil || chain.Reaches(known.Latest())) {
		c.chain.Store(chain)
	}
}

// Check examines a message that from has sent to to. An error proves from faulty.
func (c *Checker) Check(from, to wire.MemberID, m wire.Message) (Checked, error) {
	checked := Checked{from: from, message: m, verdict: passed}
	var err error
	switch epoch := c.chain.Load().At(m.Epoch); {
	case !m.Kind.Valid() || m.Kind.HasPayload() != (m.Payload != nil):
		err = wire.ErrMalformed
	case m.Kind.SpansEpochs():
	case epoch == nil:
		checked.verdict = deferred
	case int(m.Source) >= epoch.Slots():
		err = wire.ErrMalformed
	case m.Payload != nil:
		err = epochChecker{c, epoch}.checkPayload(&checked, to)
	}
	if err != nil {
		return Checked{}, fmt.Errorf("%v: %w", m.Kind, err)
	}
	return checked, nil
}

func (c epochChecker) checkPayload(checked *Checked, to wire.MemberID) (err error) {
	m := &checked.message
	switch m.Kind {
	case wire.KindProgress:
		return c.checkMarks(m.Marks)
	case wire.KindHello:
		return c.checkHello(m.Payload)
	case wire.KindDigests, wire.KindAskRange, wire.KindBeacon:
		return nil
	case wire.KindClosing:
		return c.checkClosing(checked)
	}
	if m.Digest, err = c.checkHeader(m.Header); err != nil {
		return err
	}
	m.Source, m.Number = m.Header.Source, m.Header.Number
	switch m.Kind {
	case wire.KindNotify:
		return errors.Join(c.checkNotify(checked.from, to, m.Payload), c.checkBody(checked))
	case wire.KindBody:
		return c.checkBody(checked)
	case wire.KindCodedNotify:
		return errors.Join(c.checkNotify(checked.from, to, m.Payload), c.checkPiece(m, to))
	case wire.KindPiece:
		return c.checkPiece(m, checked.from)
	}
	return nil
}

func (c epochChecker) checkClosing(checked *Checked) error {
	body := checked.message.Body
	m, err := closing.Decode(body)
	if err != nil {
		return err
	}
	checked.message.Payload = &wire.Payload{Body: body, Decoded: m}
	return closing.Check(c.cluster, Horizon(c.cluster.Window), checked.from, m)
}

func (c epochChecker) checkMarks(marks []wire.Mark) error {
	for i, mark := range marks {
		if int(mark.Source) >= c.cluster.Slots() || (i > 0 && mark.Source <= marks[i-1].Source) {
			return errors.New("its sources are unknown or out of order")
		}
	}
	return nil
}

func (c epochChecker) checkHello(hello *wire.Payload) error {
	if len(hello.Headers) > 1 {
		return errors.New("it holds more than one header")
	}
	for _, header := range hello.Headers {
		if _, err := c.checkHeader(header); err != nil {
			return err
		}
	}
	return c.checkMarks(hello.Marks)
}

func (c epochChecker) checkHeader(header *wire.Header) (wire.Digest, error) {
	if header == nil || int(header.Source) >= c.cluster.Slots() || header.Number == 0 {
		return wire.Digest{}, errors.New("its header names no instance")
	}
	if header.Commitment != nil && c.cluster.Protocol != cluster.WBB {
		return wire.Digest{}, errors.New("its header carries a secret, in a cluster without witnesses")
	}
	key := signed{digest: header.Digest(c.cluster.EpochID()), signature: header.Signature}
	if !c.verify(header.Source, wire.HeaderDomain, key) {
		return wire.Digest{}, errors.New("its header has a bad signature")
	}
	return key.digest, nil
}

// verify takes a digest that binds its signer, its domain and its epoch.
func (c epochChecker) verify(signer wire.MemberID, domain string, key signed) bool {
	if !c.remembers(key) {
		if !c.cluster.Keyring().Verify(int(signer), domain, key.digest[:], key.signature) {
			return false
		}
		c.remember(key)
	}
	return true
}

func (c epochChecker) checkNotify(from, to wire.MemberID, notify *wire.Payload) error {
	switch commitment := notify.Header.Commitment; {
	case from != notify.Header.Source:
		return errors.New("it does not come from its source")
	case commitment == nil && len(notify.Share) > 0:
		return errors.New("it holds a share of no secret")
	case commitment != nil && !beacon.CheckShare(c.cluster.Slots(), commitment, to, notify.Share):
		return errors.New("its share is not the one that the header commits to")
	}
	return nil
}

func (c epochChecker) checkBody(checked *Checked) error {
	m := &checked.message
	if sha256.Sum256(m.Body) != m.Header.BodyHash {
		return errors.New("its body does not match its header")
	}
	contents, err := wire.Inspect(m.Body, c.cluster.MessageCeiling())
	checked.messages, checked.notes = int32(contents.Messages), uint8(contents.Notes)
	return err
}

func (c *Checker) remembers(key signed) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	_, recent := c.recent[key]
	_, older := c.older[key]
	return recent || older
}

func (c *Checker) remember(key signed) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.recent) >= c.capacity {
		c.older, c.recent = c.recent, make(map[signed]struct{}, c.capacity)
	}
	c.recent[key] = struct{}{}
}
