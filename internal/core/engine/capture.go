package engine

import (
	"encoding/binary"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// coreVersion starts the core's part. Then come each source's count of messages,
	// and the beacon's items. The rest is in the cut.
	coreVersion = 1
	// recordsPerStep keeps a step short while a snapshot is taken, or retry keys expire.
	recordsPerStep = 512
)

// capture is the core's part while it is being taken. One that a crash or the next
// cut interrupts is given up: until a later one is vouched, less is pruned.
type capture struct {
	epoch   wire.Epoch
	writer  *snapshot.Writer
	secrets *beacon.Capture
}

func (e *Engine) beginCapture() {
	e.abandonCapture()
	c := &capture{epoch: e.epochs.in, secrets: e.beacon.BeginCapture()}
	e.retention.shelf.Drop(snapshot.Core, c.epoch) // it may have begun to fetch this one
	e.Unwant(snapshot.Core)
	c.writer = snapshot.NewWriter(snapshot.Core, c.epoch, func(chunk kv.Write) error {
		e.journal.Add(chunk)
		return nil
	})
	counts := []byte{coreVersion}
	for source := range e.epochs.chain.Ending(c.epoch - 1).Cut {
		counts = binary.AppendUvarint(counts, e.log.Position(wire.MemberID(source)).Messages)
	}
	_, _ = c.writer.Write(counts) // Finish has the error
	e.retention.capture = c
	e.pursueCapture()
}

func (e *Engine) abandonCapture() {
	if r := &e.retention; r.capture != nil {
		r.shelf.Drop(snapshot.Core, r.capture.epoch)
		r.capture = nil
	}
}

func (e *Engine) pursueCapture() {
	c := e.retention.capture
	if c == nil {
		return
	}
	items, complete := c.secrets.Next(nil, recordsPerStep)
	_, _ = c.writer.Write(items) // Finish has the error
	if e.wakeBy(e.now); !complete {
		return
	}
	part, err := c.writer.Finish()
	e.journal.Fail(err)
	e.retention.capture = nil
	e.Hold(part)
}
