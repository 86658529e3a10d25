package clusterfile

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"unicode/utf16"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

func signedSample(t testing.TB, signers ...int) *Change {
	base := must(Parse(golden(t, "cluster.toml")))
	change := must(NewChange(base, sampleChange(base)))
	for _, i := range signers {
		if err := change.Sign(base, sampleKey(i)); err != nil {
			t.Fatal(err)
		}
	}
	return change
}

func saved(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "change.toml")
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAChangeLoadsHoweverItWasSaved(t *testing.T) {
	clean := string(signedSample(t, 0, 1).Encode())
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+windows)))
	for name, text := range map[string]string{
		"byte-order mark": "\uFEFF" + clean,
		"CRLF":            windows,
		"UTF-16":          string(wide),
		"trailing blanks": strings.ReplaceAll(clean, "\n", " \t\n"),
		"indented":        strings.ReplaceAll(clean, "\n", "\n    "),
		"empty lines":     strings.ReplaceAll(clean, "\n", "\n\n"),
	} {
		if change, err := LoadChange(saved(t, text)); err != nil || string(change.Encode()) != clean {
			t.Errorf("%s: another change, or %v", name, err)
		}
	}
}

func TestAnEditedChangeIsRefused(t *testing.T) {
	clean := string(signedSample(t, 0, 1).Encode())
	newKey, presentKey := sampleKey(20).Public().String(), sampleKey(1).Public().String()
	base := must(Parse(golden(t, "cluster.toml")))
	spec := base.Spec
	spec.Window++
	disguised := signedSample(t)
	disguised.Before = must(cluster.New(spec))
	for text, cause := range map[string]string{
		strings.Replace(clean, `heir = "zoe"`, `heir = "ada"`, 1):                                      "altered",
		strings.Replace(clean, "zoe.example", "eve.example", 1):                                        "altered",
		strings.Replace(clean, `name = "bob"`, `name = "xan"`, 1):                                      `no member is called "xan"`,
		strings.Replace(clean, `member = "bob"`, `member = "ada"`, 1):                                  "ada has signed twice",
		strings.NewReplacer(newKey[:64], presentKey[:64], newKey[64:], presentKey[64:]).Replace(clean): "duplicate",
		string(disguised.Encode()):                                                                     "not the one that its id names",
	} {
		_, err := ParseChange(text)
		wantError(t, err, cause)
	}
}

func TestSignersOfOneFileLoseNoSignature(t *testing.T) {
	path := saved(t, string(signedSample(t).Encode()))
	const signers = 4
	var signing sync.WaitGroup
	for i := range signers {
		own := signedSample(t, i)
		signing.Go(func() {
			if err := own.AddSignaturesTo(path); err != nil {
				t.Error(err)
			}
		})
	}
	signing.Wait()
	if got := len(must(LoadChange(path)).Signatures); got != signers {
		t.Errorf("the file has %d of %d signatures", got, signers)
	}
}

func FuzzChange(f *testing.F) {
	f.Add(string(signedSample(f).Encode()))
	f.Add(string(signedSample(f, 0, 1).Encode()))
	f.Fuzz(func(t *testing.T, text string) {
		if change, err := ParseChange(text); err == nil {
			if again, err := ParseChange(string(change.Encode())); err != nil || again.Hash() != change.Hash() {
				t.Errorf("the change does not survive being written: %v", err)
			}
		}
	})
}
