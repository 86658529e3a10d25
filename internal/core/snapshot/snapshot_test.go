package snapshot

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
)

func write(t *testing.T, store *kv.Memory, state []byte, step int) *Part {
	w := NewWriter("app", 1, func(chunk kv.Write) error { store.Apply([]kv.Write{chunk}); return nil })
	for ; len(state) > 0; state = state[min(step, len(state)):] {
		if _, err := w.Write(state[:min(step, len(state))]); err != nil {
			t.Fatal(err)
		}
	}
	part, err := w.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return part
}

func TestLabelDependsOnTheBytesAlone(t *testing.T) {
	for _, size := range []int{0, 1, 1 << 10, 1<<10 + 1, 3 << 10, 4 * LargestChunk} {
		state, store := make([]byte, size), new(kv.Memory)
		_, _ = rand.NewChaCha8([32]byte{}).Read(state)
		part := write(t, store, state, 1000)
		if other := write(t, new(kv.Memory), state, size); other.Label != part.Label || !part.Fits(0, part.Index) {
			t.Errorf("%d bytes have the labels %v and %v", size, part.Label, other.Label)
		}
		var read []byte
		for number := 1; number <= part.Chunks(); number++ {
			chunk, _ := part.Chunk(store, number)
			read = append(read, chunk...)
		}
		if !bytes.Equal(read, state) {
			t.Errorf("%d bytes read back as %d others", size, len(read))
		}
	}
}

func TestChangedChunkIsDamage(t *testing.T) {
	store := new(kv.Memory)
	part := write(t, store, []byte("state"), 5)
	store.Apply([]kv.Write{part.ChunkWrite(1, []byte("stale"))})
	if _, err := part.Chunk(store, 1); !errors.Is(err, archive.ErrDamaged) {
		t.Errorf("it gives %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	label := Label{Name: "app", Epoch: 7, Size: 300}
	for _, m := range []Message{
		&Checkpoint{Ends: 3}, &Voucher{Label: label, Ask: true}, &Disclaimer{"app"}, &AskOffer{"app", 2}, &Offer{5, label, make([]cluster.Signature, 2)},
		&AskChunk{label, 1}, &Chunk{AskChunk{label, 1}, []byte("data")}, &AskEvidence{1}, &Evidence{1, []byte("dossier")},
	} {
		if _, err := Decode(m.encode()); err != nil {
			f.Errorf("%T: %v", m, err)
		}
		f.Add(m.encode())
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if m, err := Decode(body); err == nil && !bytes.Equal(m.encode(), body) {
			t.Errorf("%x reads as %+v", body, m)
		}
	})
}
