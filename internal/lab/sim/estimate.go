package sim

import (
	"cmp"
	"math"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
)

// What the simulator itself needs, fitted to measured runs. Bytes include the
// garbage collector's slack.
const (
	bytesPerPair     = 260  // of members: queues, and what each knows of the other
	bytesPerDelivery = 2000 // a member's disk never shrinks
	bytesPerQueued   = 70   // a message on its way
	timePerMessage   = 300 * time.Nanosecond
	timePerDelivery  = 15 * time.Microsecond
	// timePerSiegeSecond is what one member's gossip and timers take.
	timePerSiegeSecond = 10 * time.Microsecond
	// siegeInstances is about what correct sources and a lasting attack start.
	siegeInstances = 1000
	// What a change takes for each pair of members.
	messagesPerChange, bytesPerChange, timePerChange = 8, 8000, 150 * time.Microsecond
	// voteBytes is a vote on a link, with a packet to itself.
	voteBytes = 128
)

// Estimate is roughly what a run will take on one core.
type Estimate struct {
	Messages, Bytes, Seconds float64
}

// Estimate assumes that few instances need recovery.
func (config Config) Estimate() Estimate {
	n, instances := float64(config.Members), float64(config.Load.Instances)
	if p := config.Params; p.Protocol == cluster.WBB && p.SecretInterval > 0 {
		// Time alone makes instances too: those that carry secrets.
		instances += n * max((config.Disorder+config.Siege).Seconds(), instances*config.Load.Interval.Seconds(), 1) / p.SecretInterval.Seconds()
	}
	if config.Siege > 0 {
		instances += siegeInstances
	}
	// A saturated source has its whole window open, and each instance has one or
	// two of its phases on the way.
	open := min(float64(config.Load.Instances), float64(cmp.Or(config.Load.Sources, config.Members)*cmp.Or(config.Params.Window, cluster.DefaultWindow)))
	votes, inTwoRounds := config.votesPerInstance(), config
	inTwoRounds.Params.Rounds = 2 // one round has fewer phases, but none that is smaller
	if config.Coding == engine.CodingAlways || (config.Coding == engine.CodingAuto && config.Load.Size >= engine.LeastCoded) {
		votes += n * n // pieces
	}
	changes := float64(len(config.Changes))
	return Estimate{
		Messages: instances*votes + changes*n*n*messagesPerChange,
		Bytes:    n*n*(bytesPerPair+min(changes, 2)*bytesPerChange) + instances*(n*bytesPerDelivery+2*float64(config.Load.Size)) + open*inTwoRounds.votesPerInstance()/3*bytesPerQueued,
		Seconds:  instances*(votes*timePerMessage.Seconds()+n*timePerDelivery.Seconds()) + n*config.Siege.Seconds()*timePerSiegeSecond.Seconds() + changes*n*n*timePerChange.Seconds(),
	}
}

func (config Config) votesPerInstance() float64 {
	n := float64(config.Members)
	rounds := float64(cmp.Or(config.Params.Rounds, 2))
	if config.Params.Protocol == cluster.WBB {
		return 2 * rounds * n * float64(config.Params.Witnesses.V)
	}
	if config.Machine != nil {
		return n * min(3*n, 25*math.Log2(n)) // the sampled broadcast: gossip, and three samples
	}
	if config.Members > 5*config.Params.Faults {
		return rounds * n * n
	}
	return 2 * n * n
}

// busiestBytes bounds what one member sends for the whole load, were it the
// only source and a witness of everything.
func (config Config) busiestBytes() float64 {
	return float64(config.Load.Instances+1) * float64(config.Members) * float64(max(config.Load.Size, config.Load.Large)+8*voteBytes)
}
