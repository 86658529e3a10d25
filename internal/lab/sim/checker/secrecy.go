package checker

import (
	"encoding/binary"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// What the beacon's messages and notes start with, if they open a secret. Its source
// and number follow.
const (
	shareMessage       = 1
	proofNote, keyNote = 1, 3
)

// shortestDelay is the least δ at which the few secrets that are under way at any
// time are well under half of it.
const shortestDelay = 16

// secret is what the checker knows of the one in a correct source's instance.
type secret struct {
	dealt bool
	// elders counts the secrets that were delivered before it was dealt.
	elders int
}

// checkSecrecy demands that a member lets out nothing of a correct source's secret
// until δ/2 more have been delivered. Members' orders differ, so not all of δ.
func (c *Checker) checkSecrecy(member wire.MemberID, m *wire.Message) {
	switch m.Kind {
	case wire.KindBeacon:
		if len(m.Body) > 0 && m.Body[0] == shareMessage {
			c.opened(member, m.Body[1:])
		}
	case wire.KindNotify, wire.KindCodedNotify:
		if in := c.instance(ID{m.Source, m.Number}); m.Header.Commitment != nil && !in.dealt {
			in.secret = secret{dealt: true, elders: c.secrets}
		}
		if m.Kind == wire.KindCodedNotify {
			return // a piece shows no notes
		}
		for _, note := range wire.Notes(m.Body) {
			if len(note) > 0 && (note[0] == proofNote || note[0] == keyNote) {
				c.opened(member, note[1:])
			}
		}
	}
}

func (c *Checker) opened(member wire.MemberID, name []byte) {
	if c.siege == nil || c.cluster.RevealDelay < shortestDelay || c.unsound.Has(int(member)) || len(name) < 10 {
		return
	}
	id := ID{binary.BigEndian.Uint16(name), binary.BigEndian.Uint64(name[2:])}
	if in := c.instances[id]; in != nil && in.dealt && c.answersFor(id.Source) && uint64(c.secrets-in.elders) < c.cluster.RevealDelay/2 {
		c.Report(Secrecy, member, id, "opened the secret of %v after %d more, and δ is %d", id, c.secrets-in.elders, c.cluster.RevealDelay)
	}
}
