package engine

import (
	"bytes"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A source signs the batches that a cut has dropped again, under the same numbers.
// Their seqs and retry keys then stay as they were, and their callers only wait.

// keepDropped stores this member's batches that lie past the cut, and returns their notes.
func (e *Engine) keepDropped() (notes [][]byte) {
	for _, s := range e.streams[e.self].open {
		if s == nil || s.instance == nil || s.instance.Notified() == nil {
			continue
		}
		v := s.instance.Notified()
		notes = append(notes, wire.Notes(s.ownBody)...)
		if _, again := archive.FindDropped(e.journal, s.number); !again && v.Contents.Messages > 0 {
			archive.PutDropped(e.journal, s.number, archive.Dropped{First: v.Digest, Messages: batchIn(s.ownBody).Body(nil)})
		}
	}
	return notes
}

func batchIn(body []byte) *wire.Batch {
	batch := new(wire.Batch)
	batch.Grow(len(body))
	for topic, data := range wire.Messages(body) {
		batch.Add(string(topic), data)
	}
	return batch
}

func (e *Engine) owesDropped() bool { return e.source.signed < e.source.resendUntil }

// owedBatch is the next dropped batch, or an empty one.
func (e *Engine) owedBatch() *wire.Batch {
	if !e.owesDropped() {
		return new(wire.Batch)
	}
	dropped, _ := archive.FindDropped(e.journal, e.source.signed+1)
	return batchIn(dropped.Messages)
}

// firstDigest is the one under which a delivered batch of this member's was first
// signed. It compares the messages, since a member that was restored from a backup
// may have used the number for either.
func (e *Engine) firstDigest(v *protocol.Value) wire.Digest {
	number := v.Header.Number
	dropped, found := archive.FindDropped(e.journal, number)
	if !found {
		return v.Digest
	}
	archive.DeleteDropped(e.journal, number)
	if !bytes.Equal(batchIn(e.storedBody(v)).Body(nil), dropped.Messages) {
		return v.Digest
	}
	archive.PutProposed(e.journal, number, dropped.First)
	return dropped.First
}
