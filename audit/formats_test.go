package audit

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// A change to this file's contents needs a new version of the format concerned.
func TestFormatsStayAsTheyAre(t *testing.T) {
	w := newWorld(2, 2, 0)
	culprit, m := w.members[0], w.members[1]
	culprit.write("m1 hello")
	culprit.post(cheats["another past"].play(culprit.author, letter{data: []byte("hello")}).encode())
	m.receive(0)
	m.receive(0)
	m.save()
	v, _ := m.verdict(0)
	got := fmt.Appendf(nil, "segment %x\naccusation %x\n\n%s\n", culprit.sent[0].data, m.encodeAccusation(accusation{0, v.Proof}, m), storeFormat)
	check(t, m.disk.Scan(nil, nil, func(key, value []byte) bool {
		got = fmt.Appendf(got, "%c %x = %x\n", key[0], key[1:], value)
		return true
	}))
	if *update {
		check(t, os.WriteFile("testdata/formats.golden", got, 0o644))
	}
	if !bytes.Equal(got, must(os.ReadFile("testdata/formats.golden"))) {
		t.Errorf("the formats have changed:\n%s", got)
	}
}

// Whatever a faulty member signs, a witness survives it and blames no one else.
func FuzzSegment(f *testing.F) {
	w := newWorld(3, 3, 0)
	w.members[0].write("m1 m2 hello", "m0 hello")
	s, _ := w.rules.openSegment(w.members[0].sent[0].data)
	f.Add(s.checkpoint, s.body, s.end[:])
	f.Fuzz(func(t *testing.T, checkpoint, body, end []byte) {
		w := newWorld(3, 3, 0)
		s := &segment{head: head{number: 1}, checkpoint: checkpoint, body: body}
		copy(s.end[:], end)
		w.rules.seal(s, w.members[0])
		w.members[0].post(s.encode())
		w.settle(1)
		if m := w.members[1]; m.isExposed(1) || m.isExposed(2) || m.isExposed(0) != w.members[2].isExposed(0) {
			t.Errorf("exposed: %v and %v", m.exposed, w.members[2].exposed)
		}
		s.number = 2
		w.rules.replay(s)
	})
}

func FuzzProof(f *testing.F) {
	w := cheated(cheats["a changed output"], 0)
	for _, m := range w.members {
		for _, p := range m.sent {
			f.Add(p.data)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		w.rules.openAccusation(1, data)
		if e, err := w.rules.judge(data); err == nil && e.Member != "m0" {
			t.Errorf("it exposes %v", e)
		}
	})
}
