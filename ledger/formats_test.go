package ledger

import (
	"bytes"
	"crypto/ed25519"
	"encoding/gob"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func testWallet() []byte {
	contents := &walletContents{address: alice.Address, seed: alice.seed, cluster: testCluster}
	*contents.of(testCluster) = memory{pending: &slip{alice.pay(bob, 10, 3), keyed}, settled: &slip{Transfer: alice.pay(bob, 9, 2)},
		unclaimed: []slip{{alice.pay(bob, 8, 1), doubtful}}}
	return contents.encode()
}

// A change to this file's contents needs a new version of the format concerned.
func TestFormatsStayAsTheyAre(t *testing.T) {
	r, transfer := newReplica(testGenesis()), alice.pay(bob, 10, 1)
	r.send(transfer, carol.pay(dave, 5, 1))
	r.unsigned(alice.pay(carol, 1, 2))
	r.save()
	got := fmt.Appendf(nil, "address %s\nstatement %x\ntransfer %x\ngenesis %x\ndigest %x\n\n%s\n%s\n",
		alice.Address, transfer.Statement(testCluster), transfer.append(nil), r.genesis, r.digest(), testWallet(), storeFormat)
	check(t, r.disk.Scan(nil, nil, func(key, value []byte) bool {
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

func TestAnyEd25519LibraryCanSign(t *testing.T) {
	key := ed25519.NewKeyFromSeed(alice.seed[:])
	transfer := Transfer{From: must(NewAddress("M0", key.Public().(ed25519.PublicKey))), To: bob.Address, Amount: 3, Seq: 1}
	transfer.Signature = [64]byte(ed25519.Sign(key, transfer.Statement(testCluster)))
	r := newReplica(testGenesis())
	r.send(transfer)
	r.wantBalances(t, 97, 53)
}

func TestEveryTypoInAnAddressIsCaught(t *testing.T) {
	text := alice.String()
	if got := must(ParseAddress(" " + strings.ToUpper(text) + "\n")); got != alice.Address {
		t.Errorf("in capitals it reads as %s", got)
	}
	for i := range text {
		typos := []string{text[:i] + text[i+1:], text[:i] + text[i:i+1] + text[i:]}
		for _, letter := range "abz12:\n=é" {
			typos = append(typos, text[:i]+string(letter)+text[i+1:])
		}
		for _, typo := range typos {
			if _, err := ParseAddress(typo); err == nil && typo != text {
				t.Errorf("%q passes", typo)
			}
		}
	}
}

func TestNewAddressRefusesBadParts(t *testing.T) {
	for _, c := range []struct {
		home string
		key  []byte
	}{{"", alice.key[:]}, {"a:b", alice.key[:]}, {"m0", alice.key[1:]}, {"m0", make([]byte, 32)}} {
		if _, err := NewAddress(c.home, c.key); err == nil {
			t.Errorf("%q and %x pass", c.home, c.key)
		}
	}
}

func TestGobKeepsEveryField(t *testing.T) {
	type saved struct {
		R Receipt
		E Entry
	}
	var buffer bytes.Buffer
	var got saved
	want := saved{Receipt{alice.pay(bob, 1, 2), true, true, true}, Entry{3, bob.pay(alice, 4, 5), 6}}
	check(t, gob.NewEncoder(&buffer).Encode(want))
	if check(t, gob.NewDecoder(&buffer).Decode(&got)); got != want {
		t.Errorf("got %+v", got)
	}
}

func TestParseAmount(t *testing.T) {
	if got := must(ParseAmount("18446744073709551615")); got != 1<<64-1 {
		t.Errorf("got %d", got)
	}
	for text, want := range map[string]string{
		"0": "zero", "-5": "negative", "": "missing", "1.5": "not a whole number", "1,000": "ambiguous",
		"0x10": "not a whole number", "1_000": "not a whole number", "1e3": "scientific", "18446744073709551616": "too large",
	} {
		if _, err := ParseAmount(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAGenesisOfAnotherKindIsRefused(t *testing.T) {
	later := testGenesis()
	later[len(genesisMagic)]++
	for want, genesis := range map[string][]byte{"no ledger": nil, "version 2": later, "malformed": testGenesis()[:40]} {
		if _, err := readOpening(genesis, newHomes(testMembers)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzTransfer(f *testing.F) {
	f.Add(must(alice.pay(bob, 1, 1).MarshalBinary()))
	f.Fuzz(func(t *testing.T, data []byte) {
		var transfer Transfer
		if transfer.UnmarshalBinary(data) == nil && !bytes.Equal(transfer.append(nil), data) {
			t.Error("a transfer has two encodings")
		}
	})
}

func FuzzAddress(f *testing.F) {
	f.Add(alice.String())
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := ParseAddress(text); err == nil && address.String() != strings.ToLower(strings.TrimSpace(text)) {
			t.Errorf("%q reads as %s", text, address)
		}
	})
}

func FuzzGenesis(f *testing.F) {
	f.Add(testGenesis())
	f.Fuzz(func(t *testing.T, genesis []byte) {
		if o, err := readOpening(genesis, newHomes(testMembers)); err == nil && o.balance(accountID{0, alice.key}) > o.supply {
			t.Error("a balance is above the supply")
		}
	})
}

func FuzzWallet(f *testing.F) {
	f.Add(string(testWallet()))
	f.Fuzz(func(t *testing.T, text string) {
		if contents, err := parseWallet(text); err == nil && must(parseWallet(string(contents.encode()))).address != contents.address {
			t.Error("it does not survive a save")
		}
	})
}

func FuzzBalances(f *testing.F) {
	f.Add(sheetOf("title\naddress;amount\nALICE;1 000\n\"BOB\";5.00\n"))
	f.Fuzz(func(t *testing.T, text string) {
		if genesis, err := parseBalances(text, testMembers); err == nil {
			_, err = readOpening(genesis, newHomes(testMembers))
			check(t, err)
		}
	})
}
