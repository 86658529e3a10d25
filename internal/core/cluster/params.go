package cluster

import (
	"cmp"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// Protocol is how an instance gathers its votes.
type Protocol string

// The protocols that a cluster can run.
const (
	WBB    Protocol = "wbb"    // through a committee of witnesses
	Bracha Protocol = "bracha" // all to all
)

// Defaults and limits of the parameters.
const (
	DefaultWindow          = 8
	DefaultMaxMessageBytes = 1 << 20
	DefaultCorruptionTime  = 48 * time.Hour

	MaxWindow          = 256
	MaxMaxMessageBytes = 64 << 20
	MaxGenesisBytes    = 64 << 20
	MaxRevealDelay     = 1 << 50
	MaxDuration        = 10 * 365 * 24 * time.Hour
)

// Params are the settings on which all members must agree.
type Params struct {
	Faults          int
	Protocol        Protocol
	Window          int // instances that a source runs at once
	MaxMessageBytes int // of a message's data
	// CorruptionTime is how long an attacker needs to take over a member.
	CorruptionTime time.Duration

	// The rest are zero under Bracha.
	Witnesses      witness.Params
	SecretInterval time.Duration // for each member; 0 is a secret on every instance
	RevealDelay    uint64        // δ, in secrets
	WitnessReveal  bool          // sources leave every reveal to the witnesses
}

// MaxFaults is the most faulty members that a cluster of this size bears.
func MaxFaults(members int) int { return max(members-1, 0) / 3 }

// CheckSize refuses a number of members, or of faults among them, that no
// cluster can have.
func CheckSize(members, faults int) error {
	if err := checkRange("members", members, 1, wire.MaxMembers); err != nil {
		return err
	}
	if faults <= MaxFaults(members) {
		return checkRange("faults", faults, 0, MaxFaults(members))
	}
	remedy := fmt.Sprintf("the nearest legal value is %d", MaxFaults(members))
	if faults <= MaxFaults(wire.MaxMembers) {
		remedy += fmt.Sprintf(", or use %d members", 3*faults+1)
	}
	return fmt.Errorf("faults is %d, but must be under a third of the %d members; %s", faults, members, remedy)
}

// normalized clears what the protocol does not use, so that it cannot change the ID.
func (p Params) normalized() Params {
	p.Window = cmp.Or(p.Window, DefaultWindow)
	p.MaxMessageBytes = cmp.Or(p.MaxMessageBytes, DefaultMaxMessageBytes)
	p.CorruptionTime = cmp.Or(p.CorruptionTime, DefaultCorruptionTime)
	if p.Protocol == Bracha {
		p.Witnesses, p.SecretInterval, p.RevealDelay, p.WitnessReveal = witness.Params{}, 0, 0, false
	}
	return p
}

// Validate names the first parameter that is impossible for this many members,
// as the cluster file spells it, with its nearest legal value.
func (p Params) Validate(members int) error {
	if err := CheckSize(members, p.Faults); err != nil {
		return err
	}
	if p.Protocol != WBB && p.Protocol != Bracha {
		return fmt.Errorf("protocol is %s; use %q or %q", textfile.Quote(string(p.Protocol)), WBB, Bracha)
	}
	err := cmp.Or(
		checkRange("window", p.Window, 1, MaxWindow),
		checkRange("max_message_bytes", p.MaxMessageBytes, 1, MaxMaxMessageBytes),
		checkRange("corruption_time", p.CorruptionTime, time.Millisecond, MaxDuration),
	)
	if err != nil || p.Protocol == Bracha {
		return err
	}
	if err := p.Witnesses.Validate(members); err != nil {
		return fmt.Errorf("witnesses: %w", err)
	}
	return cmp.Or(
		checkRange("secret_interval", p.SecretInterval, 0, MaxDuration),
		checkRange("reveal_delay", p.RevealDelay, 0, MaxRevealDelay),
	)
}

func checkRange[T cmp.Ordered](name string, value, lowest, highest T) error {
	if nearest := min(max(value, lowest), highest); nearest != value {
		return fmt.Errorf("%s is %v, but must be from %v to %v; the nearest legal value is %v", name, value, lowest, highest, nearest)
	}
	return nil
}
