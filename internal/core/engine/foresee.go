package engine

import (
	"io"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Foresee checks together the signatures of the latest epoch's NOTIFYs among frames,
// and remembers the good ones. That changes no verdict of Check, and only makes it
// quicker. No peer may be able to predict random.
func (c *Checker) Foresee(frames [][]byte, random io.Reader) {
	epoch := c.chain.Load().Latest()
	var keys []signed
	batch := epoch.Keyring().NewBatch()
	for _, frame := range frames {
		// Any more would push the first out of memory before Check has seen them.
		if header := wire.NotifiedHeader(frame, epoch.Epoch); header != nil && len(keys) < c.capacity {
			key := signed{digest: header.Digest(epoch.EpochID()), signature: header.Signature}
			keys = append(keys, key)
			batch.Add(int(header.Source), wire.HeaderDomain, key.digest[:], key.signature)
		}
	}
	if len(keys) < 2 {
		return
	}
	for i, good := range batch.Verify(random) {
		if good {
			c.remember(keys[i])
		}
	}
}
