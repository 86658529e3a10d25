package demo

import "testing"

func TestFingerprintSeesEveryDifferenceButTheOrderAcrossSources(t *testing.T) {
	type message struct {
		source int
		seq    uint64
		data   string
	}
	of := func(log ...message) *fingerprint {
		f := newFingerprint(2)
		for _, m := range log {
			f.add(m.source, m.seq, []byte(m.data))
		}
		return f
	}
	a1, a2, b1 := message{0, 1, "x"}, message{0, 2, "y"}, message{1, 1, "z"}
	sent := of(a1, a2, b1)
	if !sent.equal(of(b1, a1, a2)) {
		t.Error("the order across sources mattered")
	}
	for name, log := range map[string]*fingerprint{
		"lost": of(a1, b1), "repeated": of(a1, a2, a2, b1), "reordered": of(a2, a1, b1),
		"altered": of(a1, message{0, 2, "Y"}, b1), "renumbered": of(a1, message{0, 3, "y"}, b1), "misattributed": of(a1, message{1, 2, "y"}, b1),
	} {
		if sent.equal(log) {
			t.Errorf("a %s message went unseen", name)
		}
	}
}
