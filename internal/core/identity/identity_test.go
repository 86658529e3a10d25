package identity

import (
	standard "crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"
)

var (
	ourCluster, otherCluster = [32]byte{1}, [32]byte{2}
	alice, bob               = KeyFromSeed([32]byte{1}), KeyFromSeed([32]byte{2})
	ring                     = NewKeyring(ourCluster, []PublicKey{alice.Public(), bob.Public()})
	message                  = []byte("message")
)

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// The vectors are those of RFC 9381 for ECVRF-EDWARDS25519-SHA512-ELL2.
func TestVRFMatchesRFC9381(t *testing.T) {
	for _, vector := range []struct{ secret, public, alpha, proof, output string }{
		{
			"9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60",
			"d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a", "",
			"7d9c633ffeee27349264cf5c667579fc583b4bda63ab71d001f89c10003ab46f14adf9a3cd8b8412d9038531e865c341cafa73589b023d14311c331a9ad15ff2fb37831e00f0acaa6d73bc9997b06501",
			"9d574bf9b8302ec0fc1e21c3ec5368269527b87b462ce36dab2d14ccf80c53cccf6758f058c5b1c856b116388152bbe509ee3b9ecfe63d93c3b4346c1fbc6c54",
		}, {
			"4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb",
			"3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c", "72",
			"47b327393ff2dd81336f8a2ef10339112401253b3c714eeda879f12c509072ef055b48372bb82efbdce8e10c8cb9a2f9d60e93908f93df1623ad78a86a028d6bc064dbfc75a6a57379ef855dc6733801",
			"38561d6b77b71d30eb97a062168ae12b667ce5c28caccdf76bc88e093e4635987cd96814ce55b4689b3dd2947f80e59aac7b7675f8083865b46c89b2ce9cc735",
		}, {
			"c5aa8df43f9f837bedb7442f31dcb7b166d38535076f094b85ce3a2e0b4458f7",
			"fc51cd8e6218a1a38da47ed00230f0580816ed13ba3303ac5deb911548908025", "af82",
			"926e895d308f5e328e7aa159c06eddbe56d06846abf5d98c2512235eaa57fdce35b46edfc655bc828d44ad09d1150f31374e7ef73027e14760d42e77341fe05467bb286cc2c9d7fde29120a0b2320d04",
			"121b7f9b9aaaa29099fc04a94ba52784d44eac976dd1a3cca458733be5cd090a7b5fbd148444f17f8daf1fb55cb04b1ae85a626e30a54b4b0f8abf4a43314a58",
		},
	} {
		alpha, want := unhex(t, vector.alpha), Output(unhex(t, vector.output))
		proof, output := prove(ed25519.NewKeyFromSeed(unhex(t, vector.secret)), alpha)
		if proof != Proof(unhex(t, vector.proof)) || output != want {
			t.Errorf("alpha %q: proof %x, output %x", vector.alpha, proof, output)
		}
		if output, valid := verifyProof(unhex(t, vector.public), alpha, proof); !valid || output != want {
			t.Errorf("alpha %q: verification gave %x, %v", vector.alpha, output, valid)
		}
	}
}

func TestSignatureIsBoundToMemberDomainAndCluster(t *testing.T) {
	signature := alice.Sign("vote", ourCluster, message)
	if !ring.Verify(0, "vote", message, signature) || !alice.Public().Verify("vote", ourCluster, message, signature) {
		t.Fatal("a good signature was refused")
	}
	for name, accepted := range map[string]bool{
		"another member":    ring.Verify(1, "vote", message, signature),
		"no such member":    ring.Verify(2, "vote", message, signature) || ring.Verify(-1, "vote", message, signature),
		"another domain":    ring.Verify(0, "veto", message, signature),
		"another message":   ring.Verify(0, "vote", message[1:], signature),
		"another cluster":   ring.Verify(0, "vote", message, alice.Sign("vote", otherCluster, message)),
		"an empty one":      ring.Verify(0, "vote", message, Signature{}),
		"a plain signature": ring.Verify(0, "vote", message, Signature(standard.Sign(alice.TLSKey(), message))),
	} {
		if accepted {
			t.Errorf("accepted: %s", name)
		}
	}
}

func TestProofIsBoundToMemberInputAndCluster(t *testing.T) {
	proof, want := alice.Prove(ourCluster, message)
	if output, valid := ring.VerifyProof(0, message, proof); !valid || output != want {
		t.Fatal("a good proof was refused")
	}
	foreign, _ := alice.Prove(otherCluster, message)
	for i, bad := range []struct {
		member int
		input  []byte
		proof  Proof
	}{{1, message, proof}, {2, message, proof}, {0, nil, proof}, {0, message, foreign}, {0, message, Proof{}}} {
		if _, valid := ring.VerifyProof(bad.member, bad.input, bad.proof); valid {
			t.Errorf("bad proof %d was accepted", i)
		}
	}
}

func TestTwoProofsGiveOneOutput(t *testing.T) {
	first, want := alice.Prove(ourCluster, message)
	second, err := ecvrf.ProveWithAddedRandomness(nil, alice.proving, statement(proofDomain, ourCluster, message))
	if err != nil || Proof(second) == first {
		t.Fatalf("no second proof: %v", err)
	}
	if output, valid := ring.VerifyProof(0, message, Proof(second)); !valid || output != want {
		t.Errorf("second proof gave %x, %v", output, valid)
	}
}

// Key files hold only the seed, and stores hold signatures and dealt shares.
func TestDerivationsNeverChange(t *testing.T) {
	_, output := alice.Prove(ourCluster, message)
	got := fmt.Sprintf("%s %x %x %x", alice.Public(), alice.Sign("d", ourCluster, message), output, alice.Derive("d", ourCluster, message))
	const want = "" +
		"e4533d8df604fd676e96a5dc6f07f79d384b1640f2140006ffc35c09dbee71f9d1f7ab23e75603f43653943e4ac70b341d74848d8e4169f4f651983b13e02e97 " +
		"1ce8d58c10bea522eb885e8ce0a1090daf49b6e495ba7b40156638c4cbcaed3275f8afd7cd02da3feb131849b77616090cfaafb775b751285afa9b52a009e80f " +
		"d1b8df1f6e434fe1f4049d63c39bc09f77e8efd7a524c047806433cbce44f3fe " +
		"d06f1e48af2cfd47b918cfdc8e640300f4f63b37385c76b3b0b53608186306c3"
	if got != want {
		t.Errorf("got %s", got)
	}
}

func TestDeriveDependsOnEveryInput(t *testing.T) {
	distinct := map[[32]byte]bool{
		alice.Derive("a", ourCluster, message):   true,
		alice.Derive("b", ourCluster, message):   true,
		alice.Derive("a", otherCluster, message): true,
		alice.Derive("a", ourCluster, nil):       true,
		bob.Derive("a", ourCluster, message):     true,
	}
	if len(distinct) != 5 {
		t.Errorf("%d distinct values of 5", len(distinct))
	}
}

func TestTLSKeysMatch(t *testing.T) {
	if !alice.Public().TLSKey().Equal(alice.TLSKey().Public()) {
		t.Error("the private TLS key does not give the public one")
	}
}

func TestPrintingHidesTheSecret(t *testing.T) {
	for _, verb := range []string{"%v", "%+v", "%#v", "%x", "%s"} {
		if got := fmt.Sprintf(verb, alice); got != "private key of "+alice.Public().String() {
			t.Errorf("%s printed %s", verb, got)
		}
	}
}

func TestCheckRefusesWeakKeys(t *testing.T) {
	good := alice.Public()
	if err := good.Check(); err != nil {
		t.Fatal(err)
	}
	encode := func(point *curve.EdwardsPoint) [32]byte { return *new(curve.CompressedEdwardsY).SetEdwardsPoint(point) }
	point, err := new(curve.EdwardsPoint).SetCompressedY((*curve.CompressedEdwardsY)(good[:32]))
	if err != nil {
		t.Fatal(err)
	}
	weak := map[[32]byte]string{
		{2}: "not a point",
		encode(point.Add(point, curve.EIGHT_TORSION[1])):       "prime-order",
		[32]byte(unhex(t, "f0"+strings.Repeat("ff", 30)+"7f")): "canonical",
	}
	for _, small := range curve.EIGHT_TORSION {
		weak[encode(small)] = "small order"
	}
	for half, want := range weak {
		for _, err := range []error{
			PublicKey(slices.Concat(half[:], good[32:])).Check(),
			PublicKey(slices.Concat(good[:32], half[:])).Check(),
			PlainKey(half).Check(),
		} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%x: got %v, want %q", half, err, want)
			}
		}
	}
	if PublicKey(slices.Concat(good[:32], good[:32])).Check() == nil {
		t.Error("one key for signing and proving was accepted")
	}
}

func TestBatchAgreesWithSingleChecks(t *testing.T) {
	signer := NewPlainSigner([32]byte{3})
	good := signer.Sign(message)
	if public := signer.Public(); !standard.Verify(public[:], message, good[:]) {
		t.Fatal("the standard library refuses a plain signature")
	}
	cases := []struct {
		key       PlainKey
		signature Signature
		want      bool
	}{
		{signer.Public(), good, true},
		// Points of small order are where libraries differ. ZIP-215 accepts them.
		{PlainKey{}, Signature{}, true},
		{signer.Public(), signer.Sign(nil), false},
		{PlainKey{2}, good, false},
		{signer.Public(), good, true},
	}
	var batch Batch
	for count := range len(cases) + 1 {
		for _, c := range cases[:count] {
			batch.Add(c.key, message, c.signature)
		}
		verdicts := batch.Verify(rand.Reader)
		if len(verdicts) != count {
			t.Fatalf("%d verdicts for %d signatures", len(verdicts), count)
		}
		for i, c := range cases[:count] {
			if single := c.key.Verify(message, c.signature); verdicts[i] != c.want || single != c.want {
				t.Errorf("signature %d of %d: batch %v, single %v", i, count, verdicts[i], single)
			}
		}
	}
}

func FuzzParsePublicKey(f *testing.F) {
	f.Add(strings.ToUpper(alice.Public().String()) + " \n")
	f.Add(strings.Repeat("g", 128))
	f.Fuzz(func(t *testing.T, text string) {
		key, err := ParsePublicKey(text)
		if err == nil && !strings.EqualFold(key.String(), strings.TrimSpace(text)) {
			t.Errorf("%q read as %s", text, key)
		}
		_ = key.Check()
	})
}
