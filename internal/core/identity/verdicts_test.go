package identity

import "testing"

func TestARememberedVerdictServesOnlyItsOwnClaim(t *testing.T) {
	id, key, message := [32]byte{1}, KeyFromSeed([32]byte{2}), []byte("message")
	ring := NewKeyring(id, []PublicKey{key.Public(), KeyFromSeed([32]byte{3}).Public()})
	ring.Remember()
	signature := key.Sign("domain", id, message)
	proof, output := key.Prove(id, message)
	proves := func(member int, input []byte, proof Proof) bool {
		got, valid := ring.VerifyProof(member, input, proof)
		return valid && got == output
	}
	for range 2 {
		if !ring.Verify(0, "domain", message, signature) || !proves(0, message, proof) {
			t.Error("a good signature or proof fails")
		}
		if ring.Verify(1, "domain", message, signature) || ring.Verify(0, "other", message, signature) ||
			ring.Verify(0, "domain", nil, signature) || ring.Verify(0, "domain", message, Signature{1}) {
			t.Error("a bad signature passes")
		}
		if proves(1, message, proof) || proves(0, nil, proof) || proves(0, message, Proof{1}) {
			t.Error("a bad proof passes")
		}
	}
}

func TestVerdictsAreBoundedAndCheckOnce(t *testing.T) {
	v, checks := verdicts[int]{known: map[claim[int]]verdict{}}, 0
	for i := range 2 * (maxVerdicts + 1) {
		v.of(0, "", nil, i/2, func() verdict { checks++; return verdict{} })
	}
	if checks != maxVerdicts+1 || len(v.known) > maxVerdicts {
		t.Errorf("%d checks, and %d verdicts held", checks, len(v.known))
	}
}
