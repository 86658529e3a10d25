package localnet

import (
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
)

// Recoveries counts the instances that needed recovery at one member or more.
// The zero value is ready, and safe for concurrent use.
type Recoveries struct {
	mutex sync.Mutex
	seen  map[[2]uint64]bool
}

// Note takes any member's delivery.
func (r *Recoveries) Note(d engine.Delivery) {
	if d.Path != protocol.Recovered {
		return
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.seen == nil {
		r.seen = make(map[[2]uint64]bool)
	}
	r.seen[[2]uint64{uint64(d.Source), d.Number}] = true
}

// Reset forgets those so far. Members that start one by one cause some.
func (r *Recoveries) Reset() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.seen = nil
}

// Count is the number of such instances since then.
func (r *Recoveries) Count() uint64 {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return uint64(len(r.seen))
}
