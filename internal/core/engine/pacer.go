package engine

import "time"

const (
	initialAllowance = 2
	// codedStages counts what a coded instance passes: the source's link, the relays', and the votes.
	codedStages = 3
	// MaxOpenBytes is the size of its own open bodies at which a source waits.
	MaxOpenBytes = 8 << 20
)

// Pacer decides when a source starts its next instance. The sampled baseline
// uses it too, so that both batch alike. Its times count from any fixed start.
type Pacer struct {
	window int
	slack  time.Duration
	// allowance is how much of the window is in use at present.
	allowance int
	openBytes int
	// coded says that the latest instance goes in pieces.
	coded bool
	// usual and quickest are how long the source's instances have lately taken.
	usual, quickest, quickestCoded time.Duration
	started                        time.Duration
	retryAt                        time.Duration
}

// NewPacer returns a pacer for up to window instances at once.
func NewPacer(window int, timing Timing) Pacer {
	return Pacer{window: window, slack: timing.WithDefaults().Queueing, allowance: min(initialAllowance, window), quickest: never, quickestCoded: never, retryAt: never}
}

// Allows reports whether a batch may leave, beside those that are open. A lone
// message leaves at once. Behind open instances, a batch that can still grow
// waits for half an instance's time, so batches grow with load.
func (p *Pacer) Allows(now time.Duration, open uint64, full bool) bool {
	if open >= uint64(p.allowance) || p.openBytes >= MaxOpenBytes {
		return false
	}
	if at := p.started + p.usual/2; !full && open > 0 && now < at {
		p.retryAt = at
		return false
	}
	return open == 0 || !p.coded || p.spaced(now)
}

// spaced keeps coded instances evenly apart. Started together, they would share each link,
// and leave the next one idle meanwhile. The first runs alone, to be measured.
func (p *Pacer) spaced(now time.Duration) bool {
	if p.quickestCoded == never {
		return false
	}
	p.retryAt = p.started + p.quickestCoded/time.Duration(p.allowance)
	return now >= p.retryAt
}

// Wake is when a batch that was told to wait may leave. It is far off if none was.
func (p *Pacer) Wake(now time.Duration) time.Duration {
	if p.retryAt <= now {
		return never
	}
	return p.retryAt
}

// Started notes a new instance, and the size of its body.
func (p *Pacer) Started(now time.Duration, bytes int) {
	p.started = now
	p.openBytes += bytes
}

// Ended frees the room of an instance's body.
func (p *Pacer) Ended(bytes int) { p.openBytes -= bytes }

// Took adapts to an instance that went smoothly. The source backs off as queues
// grow, well before they would cause timeouts.
func (p *Pacer) Took(took time.Duration) {
	p.usual += (took - p.usual) / 4
	if took < p.quickest {
		p.quickest = took
	} else if p.allowance == 1 {
		// Slow even alone: perhaps the network has changed, and not its queues.
		p.quickest += (took - p.quickest) / 64
	}
	if took > 2*p.quickest+p.slack {
		p.allowance = max(1, p.allowance-1)
	} else {
		p.allowance = min(p.window, p.allowance+1)
	}
}

// TookNothing adapts to a smooth instance without messages, as secrets make in an idle
// cluster, or to one that the clock leaped in. Its time is no yardstick.
func (p *Pacer) TookNothing() { p.allowance = max(p.allowance, min(initialAllowance, p.window)) }

// TookCoded is Took for a body in pieces. Those fill every member's link, so their queues
// hold up all sources' votes, and are kept shorter. One in each stage keeps all busy.
func (p *Pacer) TookCoded(took time.Duration) {
	p.usual += (took - p.usual) / 4
	if took < p.quickestCoded {
		p.quickestCoded = took
	} else if p.allowance <= codedStages {
		p.quickestCoded += (took - p.quickestCoded) / 64
	}
	if took > p.quickestCoded+p.quickestCoded/8+usualQueueing {
		p.allowance--
	} else {
		p.allowance++
	}
	p.allowance = min(max(p.allowance, codedStages), p.window)
}

// Stalled adapts to an instance that needed recovery.
func (p *Pacer) Stalled() { p.allowance = max(1, p.allowance/2) }
