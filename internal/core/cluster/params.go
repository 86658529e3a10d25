package cluster

import (
	"cmp"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/quote"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
	"github.com/witnesscast/witnesscast/plan"
)

// Protocol is how an instance gathers its votes.
type Protocol string

// The protocols that a cluster can run.
const (
	WBB    Protocol = "wbb"    // through a committee of witnesses
	Bracha Protocol = "bracha" // all to all
)

// Dealing is what a source publishes to open a secret.
type Dealing string

// The dealings that a cluster can run.
const (
	// KeyDealing opens a secret by the key behind its shares, so that no step of
	// the walk is optional.
	KeyDealing Dealing = "key"
	// ProofDealing opens it by its bare proof. A source can then stock up on steps
	// that only it can open, and steer the committees.
	ProofDealing Dealing = "proof"
)

// Defaults and limits of the parameters.
const (
	DefaultWindow          = 8
	DefaultMaxMessageBytes = 1 << 20
	DefaultCorruptionTime  = 48 * time.Hour

	MinCorruptionTime  = time.Millisecond
	MaxWindow          = 256
	MaxMaxMessageBytes = 64 << 20
	MaxGenesisBytes    = 64 << 20
	MaxRevealDelay     = 1 << 50
	MaxRetainBytes     = 1 << 60
	MaxDuration        = 10 * 365 * 24 * time.Hour
)

// Params are the settings on which all members must agree.
type Params struct {
	Faults          int
	Protocol        Protocol
	Rounds          int // of votes: 1 or 2, and 2 if zero
	Window          int // instances that a source runs at once
	MaxMessageBytes int // of a message's data
	// CorruptionTime is how long an attacker needs to take over a member.
	CorruptionTime time.Duration
	// RetainAge and RetainBytes say how much of the log to keep. Zero sets no bound.
	RetainAge   time.Duration
	RetainBytes uint64

	// The rest are zero under Bracha.
	Witnesses      witness.Params
	SecretInterval time.Duration // for each member; 0 is a secret on every instance
	RevealDelay    uint64        // δ, in secrets
	WitnessReveal  bool          // sources leave every reveal to the witnesses
	Dealing        Dealing       // KeyDealing if empty
}

// MaxFaults is the most faulty members that a cluster of this size bears.
func MaxFaults(members int) int { return plan.MostFaults(members) }

// CheckSize refuses a number of members, or of faults among them, that no
// cluster can have.
func CheckSize(members, faults int) error {
	if err := CheckRange("members", members, 1, wire.MaxMembers); err != nil {
		return err
	}
	if faults <= MaxFaults(members) {
		return CheckRange("faults", faults, 0, MaxFaults(members))
	}
	remedy := fmt.Sprintf("the nearest legal value is %d", MaxFaults(members))
	if faults <= MaxFaults(wire.MaxMembers) {
		remedy += fmt.Sprintf(", or use %d members", 3*faults+1)
	}
	return fmt.Errorf("faults is %d, but must be under a third of the %d members; %s", faults, members, remedy)
}

// Corruptible reports whether a committee can hold k faulty members, so that
// safety rests on where the witnesses are.
func (p Params) Corruptible() bool { return p.Protocol == WBB && p.Witnesses.K <= p.Faults }

// Retains reports whether members may drop old parts of the log.
func (p Params) Retains() bool { return p.RetainAge != 0 || p.RetainBytes != 0 }

// normalized clears what the protocol does not use, so that it cannot change the ID.
func (p Params) normalized() Params {
	p.Rounds, p.Dealing = cmp.Or(p.Rounds, 2), cmp.Or(p.Dealing, KeyDealing)
	p.Window = cmp.Or(p.Window, DefaultWindow)
	p.MaxMessageBytes = cmp.Or(p.MaxMessageBytes, DefaultMaxMessageBytes)
	p.CorruptionTime = cmp.Or(p.CorruptionTime, DefaultCorruptionTime)
	if p.Protocol == Bracha {
		p.Witnesses, p.SecretInterval, p.RevealDelay, p.WitnessReveal, p.Dealing = witness.Params{}, 0, 0, false, ""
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
		return fmt.Errorf("protocol is %s; use %q or %q", quote.Short(string(p.Protocol)), WBB, Bracha)
	}
	err := cmp.Or(
		CheckRange("rounds", cmp.Or(p.Rounds, 2), 1, 2),
		CheckRange("window", p.Window, 1, MaxWindow),
		CheckRange("max_message_bytes", p.MaxMessageBytes, 1, MaxMaxMessageBytes),
		CheckRange("corruption_time", p.CorruptionTime, MinCorruptionTime, MaxDuration),
		CheckRange("retain_age", p.RetainAge, 0, MaxDuration),
		CheckRange("retain_bytes", p.RetainBytes, 0, MaxRetainBytes),
	)
	if err != nil || p.Protocol == Bracha {
		return err
	}
	if p.Rounds == 1 && members <= 5*p.Faults {
		return fmt.Errorf("rounds is 1, but witnesses need 2 unless the faults are under a fifth of the %d members", members)
	}
	if p.Dealing != "" && p.Dealing != KeyDealing && p.Dealing != ProofDealing {
		return fmt.Errorf("dealing is %s; use %q", quote.Short(string(p.Dealing)), KeyDealing)
	}
	if err := p.Witnesses.Validate(members); err != nil {
		return fmt.Errorf("witnesses: %w", err)
	}
	return cmp.Or(
		CheckRange("secret_interval", p.SecretInterval, 0, MaxDuration),
		CheckRange("reveal_delay", p.RevealDelay, 0, MaxRevealDelay),
	)
}

// CheckRange refuses a value out of range, and names the nearest legal one.
func CheckRange[T cmp.Ordered](name string, value, lowest, highest T) error {
	if nearest := min(max(value, lowest), highest); nearest != value {
		return fmt.Errorf("%s is %v, but must be from %v to %v; the nearest legal value is %v", name, value, lowest, highest, nearest)
	}
	return nil
}
