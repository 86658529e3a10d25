// Package checker judges a simulated run from the outside. It sees what members
// send, deliver and store, and shares no logic with the engine that it judges.
package checker

import (
	"fmt"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Property is a promise that a run can break.
type Property string

// The properties. Each speaks of correct members only.
const (
	Validity      Property = "validity"      // a correct source's message reaches everyone
	Consistency   Property = "consistency"   // no two members deliver different values
	Totality      Property = "totality"      // if one delivers, all do
	Integrity     Property = "integrity"     // only what the source sent, once, and intact on disk
	Order         Property = "order"         // each source's stream in order, without gaps
	Contradiction Property = "contradiction" // one header for a number, one vote in a phase
	Durability    Property = "durability"    // nothing leaves before it is on disk
	Blame         Property = "blame"         // no correct member is blamed
	Conviction    Property = "conviction"    // no correct member is convicted
	Memory        Property = "memory"        // a member's state stays within its limits
	FastPath      Property = "fast-path"     // recovery stops once faults end
	Failure       Property = "failure"       // no engine fails, panics or spins
)

// The properties of changes.
const (
	Agreement Property = "agreement" // all have the same epochs, and so the same cuts
	Cut       Property = "cut"       // a cut holds just what is delivered in its epoch
	Change    Property = "change"    // a due change completes, and every member follows
	Walks     Property = "walks"     // the same secrets step, to the same walk
)

// The properties of a siege, which hold while the attack goes on.
const (
	Promptness Property = "promptness" // a source delivers in bounded time, and timeouts fit the network
	CatchUp    Property = "catch-up"   // a laggard gets in bounded time what another has
	Readiness  Property = "readiness"  // a member does not keep saying that it is behind
	Freshness  Property = "freshness"  // views stay fresh
	Staleness  Property = "staleness"  // a view that has not mixed is not believed
	Secrecy    Property = "secrecy"    // no secret is opened early
	Steps      Property = "steps"      // no step of the walk is optional
	Seats      Property = "seats"      // faulty members get the seats that chance gives
	Traffic    Property = "traffic"    // bytes sent stay within a multiple of the useful work
	Disk       Property = "disk"       // and so do bytes stored
)

// needTotality lists what cannot be asked of members whose logs have parted for good, or
// hold a secret of which too few have shares.
var needTotality = []Property{FastPath, Freshness, Staleness, Steps, Readiness, Traffic, Cut, Change, Walks}

// maxViolations bounds the report. One cause often has thousands of effects.
const maxViolations = 16

// ID names an instance. The zero value names none.
type ID struct {
	Source wire.MemberID
	Number uint64
}

func (id ID) String() string { return fmt.Sprintf("m%d/%d", id.Source, id.Number) }

// Violation is a broken property.
type Violation struct {
	Property Property
	At       time.Duration
	Member   wire.MemberID
	Instance ID
	Detail   string
}

func (v Violation) String() string {
	return fmt.Sprintf("%s at %v: m%d %s", v.Property, v.At.Round(time.Microsecond), v.Member, v.Detail)
}

// Checker follows one run.
type Checker struct {
	// cluster is the latest epoch.
	cluster *cluster.Cluster
	epochs
	retention
	now func() time.Duration
	// message is what a correct source sends as its message seq.
	message func(source wire.MemberID, seq uint64) []byte

	// unsound holds the faulty members, and those that have lost what they stored.
	faulty, unsound, down bitset.Set

	faults    int
	instances map[ID]*Instance
	streams   []stream
	logs      []log
	// work is what any member has delivered of correct sources.
	work  work
	siege *siege
	dealt []dealt
	// secrets counts those among that work.
	secrets int
	// largeBytes is the size of the large bodies that correct members have sent, each once.
	largeBytes int
	// convicted holds those whom a correct member has convicted.
	convicted bitset.Set

	// thawed lists where the step under way has voted after a RECOVER.
	thawed []ID

	violations []Violation
	excuse     string
	// forgeries are the instances that a captured committee has had delivered without a quorum.
	forgeries []ID
	// depleted says that a captured committee has stopped a correct member, so a quorum
	// may be gone, or has left the epoch sealed.
	depleted  bool
	completed int
}

// New returns a checker for a run of c, in which all are correct so far. Its
// members' numbers stay below slots.
func New(c *cluster.Cluster, slots int, now func() time.Duration, message func(source wire.MemberID, seq uint64) []byte) *Checker {
	return &Checker{
		cluster: c, now: now, message: message, faulty: bitset.New(slots), unsound: bitset.New(slots), down: bitset.New(slots), convicted: bitset.New(slots),
		epochs:    epochs{chain: cluster.NewChain(c), planned: []*cluster.Cluster{c}, closingWords: make(map[closingWord]wire.Digest)},
		instances: make(map[ID]*Instance), streams: make([]stream, slots), logs: make([]log, slots),
	}
}

// Corrupt marks a member as faulty from now on. Nothing more is asked of it.
func (c *Checker) Corrupt(member wire.MemberID) {
	if !c.faulty.Add(int(member)) {
		return
	}
	c.faults++
	c.completed++
	c.countTowardFaults(member)
	for source := range c.streams {
		c.advance(wire.MemberID(source))
	}
}

func (c *Checker) countTowardFaults(member wire.MemberID) {
	if c.unsound.Add(int(member)); c.Spare() < 0 {
		c.excuse = fmt.Sprintf("%d members are faulty, and the cluster bears %d", c.unsound.Count(), c.cluster.Faults)
	}
}

// Faulty reports whether a member has been corrupted.
func (c *Checker) Faulty(member wire.MemberID) bool { return c.faulty.Has(int(member)) }

// Faults is the number of faulty members.
func (c *Checker) Faults() int { return c.faults }

// Violations lists the first violations, one for each property and instance.
func (c *Checker) Violations() []Violation { return c.violations }

// BrokenAssumption says why this run was promised nothing, or is empty.
func (c *Checker) BrokenAssumption() string { return c.excuse }

// Report records that member broke a property, unless member is faulty.
func (c *Checker) Report(property Property, member wire.MemberID, id ID, format string, args ...any) {
	if c.Faulty(member) || len(c.violations) == maxViolations || (len(c.forgeries) > 0 && slices.Contains(needTotality, property)) || (c.depleted && property == Validity) {
		return
	}
	for _, known := range c.violations {
		if known.Property == property && known.Instance == id {
			return
		}
	}
	c.violations = append(c.violations, Violation{
		Property: property, At: c.now(), Member: member, Instance: id, Detail: fmt.Sprintf(format, args...),
	})
}

// Short is the start of a digest, as reports and traces show it.
func Short(digest wire.Digest) string { return fmt.Sprintf("%x", digest[:3]) }
