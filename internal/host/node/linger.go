package node

import "time"

const (
	// maxLinger is about one fsync of a quick disk.
	maxLinger = time.Millisecond
	// lingerRest is how many chances to linger are passed up after a wait in vain.
	lingerRest = 16
)

// lingering spares a lone message one fsync in series. In one round at n ≤ 5f, a READY
// falls due just before the last echoes come, which would then wait behind its step.
// A member that is down or far makes the wait useless, and then it is seldom tried.
type lingering struct{ resting int }

// await returns once useful is false, which it asks at each event, or after maxLinger.
func (l *lingering) await(useful func() bool, events <-chan struct{}) {
	if !useful() {
		return
	}
	if l.resting > 0 {
		l.resting--
		return
	}
	limit := time.NewTimer(maxLinger)
	defer limit.Stop()
	for {
		select {
		case <-events:
			if !useful() {
				return
			}
		case <-limit.C:
			l.resting = lingerRest
			return
		}
	}
}

func (n *Node) onlyReadies() bool {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return n.engine != nil && n.engine.OnlyReadies()
}
