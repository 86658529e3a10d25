package node

import (
	"errors"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
)

const blockedReason = "its stream is blocked: before it lost its state it signed a broadcast whose content no peer within reach has"

// ErrBlocked refuses a message that could never be delivered as things stand.
var ErrBlocked = errors.New("this member cannot send, as " + blockedReason + "; send through another member, bring back any that are down, or send the lost message again unchanged")

// refuseIfBlocked fails the waiting batches of a blocked member, unless one is the
// batch that was lost. It returns the writes for that one's retry keys.
func (n *Node) refuseIfBlocked() []kv.Write {
	if n.engine == nil || !n.engine.Blocked() {
		return nil
	}
	for _, spare := range n.queue.takeSpares() {
		n.engine.Unblock(spare) // its key is stored, and its callers wait for its instance
	}
	for n.engine.Blocked() {
		b := n.queue.next(func(bool) bool { return true })
		if b == nil {
			break
		}
		if number, digest, same := n.engine.Unblock(&b.messages); same {
			return n.queue.proposed(b, number, digest)
		}
		n.queue.mutex.Lock()
		n.queue.settle(b, ErrBlocked)
		n.queue.mutex.Unlock()
	}
	return nil
}

// announceLosses logs what has not come back from the loss of a disk.
func (n *Node) announceLosses(was announced, status *engine.Status) {
	switch {
	case status.Blocked && !was.blocked:
		n.logger.Error("refusing all messages", "error", ErrBlocked)
	case was.blocked && !status.Blocked:
		n.logger.Info("this member's stream is unblocked")
	}
	if len(status.Stranded) > was.strandedSeen {
		n.logger.Error("a peer shows broadcasts that the cluster has forgotten and could not vote on again; start their sources and every member that has a backup",
			"sources", n.namesOf(status.Stranded))
	}
}
