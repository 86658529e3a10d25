package engine

import (
	"crypto/sha256"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A source that has lost its disk may find that it has signed a header whose body
// nobody has. It cannot sign another: a peer may yet turn up with the first one's
// body, and members have no way to agree that none will. So its stream is blocked
// until that body comes, from a peer or from the user who sent it.

// blockedTimeouts is how long the source looks before it says so. It goes on looking.
const blockedTimeouts = 3

// gap is the forgotten instance that a source's stream waits for.
type gap struct {
	number uint64
	// found is when the search began, and since when a body last seemed to be coming.
	found, since instant
}

// hasGap reports whether an instance that this member has signed is still
// forgotten. Any new one would stand behind it.
func (e *Engine) hasGap() bool {
	for number := e.log.Delivered(e.self) + 1; number <= e.source.forgot; number++ {
		if s := e.find(e.self, number); s == nil || s.instance == nil || e.forgotten(s) {
			return true
		}
	}
	return false
}

func (e *Engine) sweepGap() {
	g, s := &e.source.gap, e.find(e.self, e.log.Delivered(e.self)+1)
	switch {
	case !e.forgotten(s):
		*g = gap{}
	case e.supply(s, nil): // an instance that only carries a secret has an empty body
	case g.number != s.number || e.surveying():
		*g = gap{number: s.number, found: e.now, since: e.now}
	case e.awaitsBody(s) && e.now-g.found < 2*transit(e.maxBody()) && !e.Blocked(): // a faulty peer can dribble for ever
		g.since = e.now
	}
}

// Blocked reports whether no message of this member's can be delivered for now.
func (e *Engine) Blocked() bool {
	g := e.source.gap
	return !e.rules.Sealed && g.number > e.log.Delivered(e.self) && e.now-g.since > blockedTimeouts*e.timeoutOf(e.self) && e.forgotten(e.find(e.self, g.number))
}

// Unblock takes a batch in the place of the lost one, if it has the very same bytes.
func (e *Engine) Unblock(batch *wire.Batch) (number uint64, digest wire.Digest, same bool) {
	if !e.Blocked() {
		return 0, digest, false
	}
	s := e.find(e.self, e.source.gap.number)
	if !e.supply(s, batch.Body(nil)) {
		return 0, digest, false
	}
	return s.number, s.instance.Notified().Digest, true
}

func (e *Engine) supply(s *slot, body []byte) bool {
	if s.instance == nil {
		return false
	}
	v := s.instance.Values()[0]
	if sha256.Sum256(body) != v.Header.BodyHash {
		return false
	}
	contents, err := wire.Inspect(body, e.cluster.MessageCeiling())
	if err == nil {
		e.announce(s, v.Header, v.Digest, body, contents)
	}
	return err == nil
}
