package wire

import "testing"

func TestVersion1HasJustTheReleasedKinds(t *testing.T) {
	const released = 25
	for kind := Kind(1); kind < kindLimit; kind++ {
		if old := Needs([]byte{byte(kind)}) == 1; old != (kind <= released) {
			t.Errorf("%v, kind %d, needs version %d", kind, kind, kind.Since())
		}
	}
	if KindBeacon != released || Kind(released+1).Since() != 2 {
		t.Error("a kind was added among those of version 1")
	}
}
