package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/quote"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Preview is the epoch that a change would begin, but for its ID, which takes in
// the cut. It does not look at signatures.
func (c *Cluster) Preview(ch Change) (*Cluster, error) {
	return c.next(ch, Lineage{Epoch: c.Epoch + 1, Previous: c.epochID})
}

func (c *Cluster) derive(ch Change, lineage Lineage) (*Cluster, error) {
	base := c.BaseID()
	if ch.Checkpoint {
		base, lineage.Base = lineage.Previous, c.BaseID()
	}
	if ch.Base != base {
		return nil, fmt.Errorf("%w: it was drawn up for the epoch %x, and this is epoch %d, %x; another change came first, or it is for another cluster, so draw it up again",
			ErrOutdated, ch.Base[:8], c.Epoch, base[:8])
	}
	lineage.ClusterID, lineage.Ceiling, lineage.Retired = c.id, c.MessageCeiling(), slices.Clone(c.Retired)
	spec := c.Spec
	spec.Lineage, spec.Params, spec.Members, spec.Zoneless = lineage, ch.Params.normalized(), slices.Clone(c.Members), false
	err := c.checkShape(ch)
	if err == nil {
		err = spec.edit(ch)
	}
	var next *Cluster
	if err == nil {
		next, err = assemble(spec, c.genesisHash)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSenseless, err)
	}
	if c.successors != nil {
		next.Remember()
	}
	if ch.Checkpoint {
		next.keyring = c.keyring // whose tables are built already
	}
	return next, nil
}

func (c *Cluster) checkShape(ch Change) error {
	params := ch.Params.normalized()
	idle := len(ch.Add)+len(ch.Replace)+len(ch.Remove) == 0 && params == c.Params
	// A member has one link, and that goes to its new key. So one correct member
	// among those who sign the certificate must keep its key, to serve the cut.
	switch mostReplaced := c.Quorum() - c.Faults - 1; {
	case c.Epoch == math.MaxUint32:
		return errors.New("the cluster has had all the epochs that it can have")
	case ch.Checkpoint && !idle:
		return errors.New("it is a checkpoint, and yet changes something")
	case idle && !ch.Checkpoint:
		return errors.New("it changes nothing")
	case max(len(ch.Add), len(ch.Replace), len(ch.Remove)) > MaxEntries:
		return fmt.Errorf("it adds, replaces or removes over %d members; take smaller steps", MaxEntries)
	case len(ch.Replace) > 0 && mostReplaced == 0:
		return errors.New("the only member cannot hand over to its own new key; add a member with that key, and remove this one with it as the heir")
	case len(ch.Replace) > mostReplaced:
		return fmt.Errorf("it replaces %d keys, and this cluster can hand over to %d at a time; take smaller steps", len(ch.Replace), mostReplaced)
	case params.Dealing == ProofDealing && c.Dealing != ProofDealing:
		return fmt.Errorf("there is no way back to the dealing %q, under which committees can be steered", ProofDealing)
	}
	return nil
}

// edit applies a change to the members of a spec that has its new lineage.
func (s *Spec) edit(ch Change) error {
	for _, card := range ch.Replace {
		if err := s.replace(card); err != nil {
			return err
		}
	}
	for _, card := range ch.Add {
		if err := s.add(card); err != nil {
			return err
		}
	}
	for _, removal := range ch.Remove {
		m, err := s.untouched(removal.Name)
		if err != nil {
			return err
		}
		m.Left, m.Address = s.Epoch, ""
	}
	for _, removal := range ch.Remove {
		heir := s.find(removal.Heir)
		if heir < 0 || s.Members[heir].Left != 0 {
			return fmt.Errorf("the heir of %s is %s, which is no member after the change", removal.Name, quote.Short(removal.Heir))
		}
		s.Members[s.find(removal.Name)].Heir = wire.MemberID(heir)
	}
	return CheckRange("the number of members that there have ever been", len(s.Members), 1, wire.MaxMembers)
}

func (s *Spec) find(name string) int {
	return slices.IndexFunc(s.Members, func(m Member) bool { return m.Name == name })
}

// untouched returns a present member of which the change has said nothing yet.
func (s *Spec) untouched(name string) (*Member, error) {
	at := s.find(name)
	if at < 0 {
		return nil, fmt.Errorf("no member is called %s", quote.Short(name))
	}
	switch m := &s.Members[at]; {
	case m.Keyed == s.Epoch || m.Left == s.Epoch:
		return nil, fmt.Errorf("it names %s twice", name)
	case m.Left != 0:
		return nil, fmt.Errorf("%s is no member since epoch %d", name, m.Left)
	default:
		return m, nil
	}
}

func (s *Spec) replace(card Card) error {
	m, err := s.untouched(card.Name)
	if err == nil {
		err = s.admitCard(card)
	}
	if err != nil {
		return err
	}
	s.Retired = append(s.Retired, m.Key)
	m.Key, m.Keyed, m.Address = card.Key, s.Epoch, cmp.Or(card.Address, m.Address)
	return nil
}

func (s *Spec) add(card Card) error {
	if err := CheckName(card.Name); err != nil {
		return err
	}
	if at := slices.IndexFunc(s.Members, func(m Member) bool { return strings.EqualFold(m.Name, card.Name) }); at >= 0 {
		if s.Members[at].Joined == s.Epoch {
			return fmt.Errorf("it adds %s twice; leave out the duplicate card", card.Name)
		}
		return fmt.Errorf("the name %s is taken, and a name is never given again; choose another, or replace that member's key", s.Members[at].Name)
	}
	if err := s.admitCard(card); err != nil {
		return err
	}
	s.Members = append(s.Members, Member{Name: card.Name, Address: card.Address, Key: card.Key, Joined: s.Epoch, Keyed: s.Epoch})
	return nil
}

// admitCard checks a card's key, and frees its address. Members' files may differ
// in addresses, so a clash of those cannot be a cause for refusal.
func (s *Spec) admitCard(card Card) error {
	if err := card.Key.Check(); err != nil {
		return fmt.Errorf("%s has a weak or mistyped key: %w", card.Name, err)
	}
	overlaps := func(key identity.PublicKey) bool {
		return slices.ContainsFunc([][]byte{key[:32], key[32:]}, func(half []byte) bool {
			return slices.Equal(half, card.Key[:32]) || slices.Equal(half, card.Key[32:])
		})
	}
	if slices.ContainsFunc(s.Retired, overlaps) {
		return fmt.Errorf("the key for %s was replaced before, and a key never comes back; make a new one", card.Name)
	}
	if at := slices.IndexFunc(s.Members, func(m Member) bool { return overlaps(m.Key) }); at >= 0 {
		return fmt.Errorf("the key for %s is a duplicate of the one that %s has or had; make a new one", card.Name, s.Members[at].Name)
	}
	if card.Address == "" {
		return nil
	}
	if _, err := ParseAddress(card.Address); err != nil || len(card.Address) > maxTextBytes {
		return fmt.Errorf("%s: %w", card.Name, cmp.Or(err, errors.New("its address is too long")))
	}
	for i, m := range s.Members {
		if m.Address != "" && SameAddress(m.Address, card.Address) {
			s.Members[i].Address = ""
		}
	}
	return nil
}
