package cluster

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/quote"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Names become directory names, metric labels and parts of account addresses.
var namePattern = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9._-]{0,61}[A-Za-z0-9])?$`)

// CheckName refuses a name that a member cannot have.
func CheckName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("name %s is not allowed; use 1 to 63 ASCII letters and digits, with '.', '_' or '-' only between them", quote.Short(name))
	}
	return nil
}

func (s *Spec) validate() error {
	if err := s.Validate(len(s.roll())); err != nil {
		return err
	}
	if err := CheckRange("version", s.Version, 1, LatestVersion); err != nil {
		return err
	}
	if s.Version == 1 && s.Epoch == 0 && (s.Rounds != 2 || s.Dealing == KeyDealing || s.Retains()) {
		return errors.New(`retention, one round and the dealing "key" need a cluster of version 2, or wcast change; an edit of the file would make it another cluster`)
	}
	if len(s.Genesis) > MaxGenesisBytes {
		return fmt.Errorf("genesis has %d bytes, over the limit of %d; put a hash of the opening state there instead", len(s.Genesis), MaxGenesisBytes)
	}
	if err := s.validateLineage(); err != nil {
		return err
	}
	return checkEntries(s.Members)
}

func checkKeys(members []Member) error {
	if err := CheckRange("members", len(members), 1, wire.MaxMembers); err != nil {
		return err
	}
	for i, member := range members {
		if err := member.Key.Check(); err != nil {
			return fmt.Errorf("%s has a weak or mistyped key: %w; copy it again from its owner, or have a new one made", Entry(members, i), err)
		}
	}
	return nil
}

// claim is something that only one member may have.
type claim struct{ kind, value string }

func checkEntries(members []Member) error {
	owners := make(map[claim]int, 4*len(members))
	for i, member := range members {
		claims, err := member.claims()
		if err != nil {
			return fmt.Errorf("%s: %w", Entry(members, i), err)
		}
		for _, c := range claims {
			if first, taken := owners[c]; taken {
				return fmt.Errorf("%s and %s have the same %s; give each its own", Entry(members, first), Entry(members, i), c.kind)
			}
			owners[c] = i
		}
	}
	return nil
}

func (m Member) claims() ([]claim, error) {
	if err := CheckName(m.Name); err != nil {
		return nil, err
	}
	claims := []claim{{"name", strings.ToLower(m.Name)}, {"key", string(m.Key[:32])}, {"key", string(m.Key[32:])}}
	if m.Address == "" {
		return claims, nil
	}
	address, err := ParseAddress(m.Address)
	if err != nil {
		return nil, err
	}
	return append(claims, claim{"address", address.canonical()}), nil
}

// entry counts from 1, as a person who reads the file does.
// Entry names a place in the list of members, for a message.
func Entry(members []Member, index int) string {
	return fmt.Sprintf("entry %d (%s)", index+1, quote.Short(members[index].Name))
}
