package engine

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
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
	valid    bool
}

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
	cluster *cluster.Cluster
	chain   atomic.Pointer[cluster.Chain]
	// In recovery every member sends the same header, so good signatures are
	// remembered, in two generations of at most capacity each.
	capacity      int
	mutex         sync.Mutex
	recent, older map[signed]struct{}
}

type signed struct {
	digest    wire.Digest
	signature [64]byte
}

// NewChecker returns a checker for messages within c.
func NewChecker(c *cluster.Cluster) *Checker {
	return &Checker{cluster: c, capacity: min(16*c.Size(), 8192), recent: make(map[signed]struct{})}
}

// Learn tells the checker of later epochs.
func (c *Checker) Learn(chain *cluster.Chain) { c.chain.Store(chain) }

// Check examines a message that from has sent to to. An error proves from faulty.
func (c *Checker) Check(from, to wire.MemberID, m wire.Message) (Checked, error) {
	checked := Checked{from: from, message: m, valid: true}
	var err error
	switch {
	case !m.Kind.Valid() || m.Kind.HasPayload() != (m.Payload != nil) || int(m.Source) >= c.cluster.Size():
		err = wire.ErrMalformed
	case m.Payload != nil:
		err = c.checkPayload(&checked, to)
	}
	if err != nil {
		return Checked{}, fmt.Errorf("%v: %w", m.Kind, err)
	}
	return checked, nil
}

func (c *Checker) checkPayload(checked *Checked, to wire.MemberID) (err error) {
	m := &checked.message
	switch m.Kind {
	case wire.KindProgress:
		return c.checkMarks(m.Marks)
	case wire.KindHello:
		return c.checkHello(m.Payload)
	case wire.KindDigests, wire.KindAskRange, wire.KindBeacon, wire.KindClosing, wire.KindStanding, wire.KindAskCertificate, wire.KindCertificate, wire.KindAskLinks, wire.KindLinks:
		return nil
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
	}
	return nil
}

func (c *Checker) checkMarks(marks []wire.Mark) error {
	for i, mark := range marks {
		if int(mark.Source) >= c.cluster.Size() || (i > 0 && mark.Source <= marks[i-1].Source) {
			return errors.New("its sources are unknown or out of order")
		}
	}
	return nil
}

func (c *Checker) checkHello(hello *wire.Payload) error {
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

func (c *Checker) checkHeader(header *wire.Header) (wire.Digest, error) {
	if header == nil || int(header.Source) >= c.cluster.Size() || header.Number == 0 {
		return wire.Digest{}, errors.New("its header names no instance")
	}
	if header.Commitment != nil && c.cluster.Protocol != cluster.WBB {
		return wire.Digest{}, errors.New("its header carries a secret, in a cluster without witnesses")
	}
	key := signed{digest: header.Digest(c.cluster.ID()), signature: header.Signature}
	if !c.remembers(key) {
		if !c.cluster.Keyring().Verify(int(header.Source), wire.HeaderDomain, key.digest[:], header.Signature) {
			return wire.Digest{}, errors.New("its header has a bad signature")
		}
		c.remember(key)
	}
	return key.digest, nil
}

func (c *Checker) checkNotify(from, to wire.MemberID, notify *wire.Payload) error {
	switch commitment := notify.Header.Commitment; {
	case from != notify.Header.Source:
		return errors.New("it does not come from its source")
	case commitment == nil && len(notify.Share) > 0:
		return errors.New("it holds a share of no secret")
	case commitment != nil && !beacon.CheckShare(c.cluster.Size(), commitment, to, notify.Share):
		return errors.New("its share is not the one that the header commits to")
	}
	return nil
}

func (c *Checker) checkBody(checked *Checked) error {
	m := &checked.message
	if sha256.Sum256(m.Body) != m.Header.BodyHash {
		return errors.New("its body does not match its header")
	}
	contents, err := wire.Inspect(m.Body, c.cluster.MaxMessageBytes)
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
