package frame

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// RoundsFlag is --rounds, for the commands that make a cluster.
type RoundsFlag struct {
	Rounds Rounds `placeholder:"1|2" help:"Rounds of votes (default: auto picks them, and a protocol given by name has 2)."`
}

// Rounds is a number of rounds of votes, or zero if none was given.
type Rounds int

// UnmarshalText takes 1 or 2.
func (r *Rounds) UnmarshalText(text []byte) error {
	if string(text) != "1" && string(text) != "2" {
		return fmt.Errorf("%s is not a number of rounds; give 1 or 2", textfile.Quote(string(text)))
	}
	*r = Rounds(text[0] - '0')
	return nil
}

// OfWitnesses is the rounds for auto where other flags have asked for witnesses:
// those given, or else the fewest that work.
func (r Rounds) OfWitnesses(members, faults int) int {
	if r == 0 && members > 5*faults {
		return 1
	}
	return int(r)
}

// ProtocolText names a protocol and its rounds for a person.
func ProtocolText(protocol string, rounds int) string {
	switch rounds {
	case 1:
		return protocol + " in one round"
	case 2:
		return protocol + " in two rounds"
	}
	return protocol
}
