package sim

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

// Config is all that decides a run.
type Config struct {
	Members int
	Params  cluster.Params
	Timing  engine.Timing
	Coding  engine.Coding
	Seed    uint64
	Network Network
	// Hosts sets members apart, by their ID. Those past its end have the zero Host.
	Hosts []Host
	// DiskDelay is how long a write takes to become durable.
	DiskDelay time.Duration
	Load      Load
	// Changes are made one after the other, and may add up to Spares members.
	Changes []Change
	Spares  int
	// StateBytes is the size of an application's state in snapshots. Zero runs none.
	StateBytes int

	// Adversary sets up its attack before the load starts. It may be nil.
	Adversary Adversary
	// Disorder is how long loss, partitions, crashes and the adversary's hold on
	// the schedule last. Zero means until the load is delivered, or with a siege
	// not at all.
	Disorder time.Duration
	// Siege is how long the attack then goes on over a timely network, while
	// correct sources send and the checker holds members to deadlines.
	Siege time.Duration

	// Machine starts a member of a baseline. Nil means the engine.
	Machine func(engine.Config, time.Time) (engine.Machine, error)
	// Progress, if set, is told now and then how many deliveries of the load have
	// been made, and how many are due.
	Progress func(done, total int)

	// traced is the instance whose events are written down, if any.
	traced checker.ID
}

// Adversary is a plug-in: it corrupts members and installs hooks. It keeps no
// state between calls, so that a Config can be run again.
type Adversary func(*World)

// Network describes the links. Its zero value is instant and perfect.
type Network struct {
	// Latency is the one-way delay. Each packet takes up to Jitter longer.
	Latency, Jitter time.Duration
	// Bandwidth caps each member's link in each direction, in bits a second.
	// Zero is no cap.
	Bandwidth float64
	// Tree puts every 16 members on a switch, and the switches on one root. The
	// way through the root takes twice the latency. Trunk caps the link between
	// a switch and the root, as Bandwidth does.
	Tree  bool
	Trunk float64
	// Loss is the share of packets that vanish during the disorder. Unlike TCP,
	// the network tells nobody.
	Loss float64
	// Reorder lets jitter change the order of packets between two members.
	Reorder bool
	// QueueBytes bounds what waits for one peer. Zero is a real node's bound.
	QueueBytes int
}

// Load is what correct members are asked to broadcast.
type Load struct {
	// Instances is the total over all sources. Each carries one message.
	Instances int
	// Size is the bytes of data in a message. Unless Large is zero, every 16th
	// message of a source has that many, from its second on.
	Size, Large int
	// Sources is how many correct members take turns. Zero means all.
	Sources int
	// Interval is the time between messages. Zero offers all at the start, which
	// saturates the cluster.
	Interval time.Duration
}
