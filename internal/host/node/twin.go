package node

import (
	"errors"
	"fmt"
	"strings"
)

// ErrTwin stops the second of two copies of one member.
var ErrTwin = errors.New("another copy of this member is running")

// stopAsTwin takes the word of f+1 peers.
func (n *Node) stopAsTwin(peers []string) {
	if n.context.Err() != nil {
		return
	}
	err := fmt.Errorf("%w, and is linked to %s; two copies would contradict each other and be convicted, so this one stops; to move a member, stop the old copy first",
		ErrTwin, strings.Join(peers[:min(len(peers), 8)], ", "))
	n.logger.Error("stopping: this is a second copy of a running member", "error", err)
	n.stop(err)
}
