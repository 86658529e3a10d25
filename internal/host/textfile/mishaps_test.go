package textfile

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func little(text string) string { return string(wide(binary.LittleEndian, text)) }

func TestLinesDoNotDependOnHowTheInputArrives(t *testing.T) {
	forms := savedForms()
	forms["a progress bar"] = []byte("10%\r50%\rdone\nsecond\nthird\n")
	for name, raw := range forms {
		want, _ := allLines(bytes.NewReader(raw), 100)
		for split := range raw {
			got, err := allLines(io.MultiReader(bytes.NewReader(raw[:split]), bytes.NewReader(raw[split:])), 100)
			if err != nil || len(got) != 3 || !slices.Equal(got, want) {
				t.Fatalf("%s, split at %d: got %q, %v", name, split, got, err)
			}
		}
	}
}

func TestLoneReturnsEndLinesInALongText(t *testing.T) {
	long := strings.Repeat("line\r", readBufferBytes)
	if lines, err := allLines(strings.NewReader(long), 10); err != nil || len(lines) != readBufferBytes {
		t.Errorf("%d lines, %v", len(lines), err)
	}
	_, err := allLines(strings.NewReader(long+"a\nb\n"), 10)
	wantError(t, err, "one kind of line end")
}

func TestCutOrMixedTextIsNeverGarbled(t *testing.T) {
	first := little(byteOrderMark + "one\r\n")
	for name, c := range map[string]struct{ raw, want string }{
		"half a unit":          {first + "t\x00w", "cut short"},
		"half a pair":          {first + little("🙂")[:2], "cut short"},
		"a lone half":          {first + little("🙂")[2:] + little("\n"), "damaged"},
		"UTF-8 added":          {first + "two\n", "mixes"},
		"odd UTF-8 added":      {first + "four\n", "mixes"},
		"unended UTF-8 added":  {first + "two and three!", "mixes"},
		"UTF-8 in the middle":  {first + "Zoë's\r\n" + little("three\n"), "line 2"},
		"a byte out of step":   {first + "x" + little("two\nthree\n") + "x", "damaged"},
		"the other byte order": {first + string(wide(binary.BigEndian, byteOrderMark+"two\n")), "damaged"},
		"added to big-endian":  {string(wide(binary.BigEndian, byteOrderMark+"one\n")) + "two\n", "mixes"},
		"UTF-16 added":         {"one\n" + little("two\r\n"), "mixes"},
		"marked UTF-16 added":  {"one\n" + little(byteOrderMark+"2\n"), "mixes"},
	} {
		t.Run(name, func(t *testing.T) {
			lines, err := allLines(strings.NewReader(c.raw), 100)
			if !slices.Equal(lines, []string{"one"}) {
				t.Errorf("got %q", lines)
			}
			wantError(t, err, c.want)
			wantError(t, err, "line 2")
			_, err = Decode([]byte(c.raw))
			wantError(t, err, "line 2")
		})
	}
}

func TestRealScriptsAreNotTakenForAMixture(t *testing.T) {
	for _, text := range []string{"中上海的天气很好", "早上好\n晚上\n", "ਪਰ ਸਤ ਸ੍ਰੀ ਅਕਾਲ…ਪਰ", "₹૧૦૦ ગુજરાતી", "こんにちは世界", "안녕하세요", "Привет", "\ufffd"} {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			if got, err := Decode(wide(order, byteOrderMark+text)); got != text {
				t.Errorf("%s, %v: got %q, %v", text, order, got, err)
			}
		}
	}
}

func TestEndedLinesYieldNoHalfLineWhereverTheTextIsCut(t *testing.T) {
	want := strings.Split(clean, "\n")
	for name, raw := range savedForms() {
		for cut := 8; cut <= len(raw); cut++ {
			count := 0
			for line, err := range EndedLines(bytes.NewReader(raw[:cut]), 100) {
				if errors.Is(err, ErrUnended) && cut < len(raw) {
					break
				}
				if err != nil || string(line) != want[count] {
					t.Fatalf("%s, cut at %d: got %q, %v", name, cut, line, err)
				}
				count++
			}
			if cut == len(raw) && count != 3 {
				t.Errorf("%s: %d lines", name, count)
			}
		}
	}
}

func TestSpreadsheetsMayBeWindows1252(t *testing.T) {
	for _, raw := range []string{"Zo\xeb,\x805\r\n", "Zoë,€5\n", little("Zoë,€5\r\n")} {
		if text, err := DecodeSpreadsheet([]byte(raw)); text != "Zoë,€5\n" {
			t.Errorf("%q: got %q, %v", raw, text, err)
		}
	}
}

func TestUnseenSpacesInTOML(t *testing.T) {
	format := Format{Kind: "sample", Version: 1}
	for _, space := range []string{"\u00a0", "\u202f", "\u2009", "\u3000", "\u200b", "\u200e", "\ufeff"} {
		var got struct {
			Heading
			Path string `toml:"path"`
		}
		text := strings.ReplaceAll("kind_=_'sample'_\n_version_= 1 # it's\npath =_\"a\u3000b\"\n", "_", space)
		if err := format.Decode(text, &got); err != nil || got.Path != "a\u3000b" || !format.Claims(text) {
			t.Errorf("%q: got %+v, %v", space, got, err)
		}
	}
}

func TestABrokenLinkIsNotAMissingFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "link")
	if err := os.Symlink("unmounted", path); err != nil {
		t.Skip(err)
	}
	for _, read := range []func(string, int64) (string, error){Read, ReadPrivate} {
		_, err := read(path, 10)
		if wantError(t, err, "link to unmounted"); errors.Is(err, fs.ErrNotExist) {
			t.Error("it passes for a missing file")
		}
	}
}

func TestSecretsStayWithinTheirAudience(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	for mode, narrowest := range map[fs.FileMode]Audience{0o400: Owner, 0o440: Group, 0o640: Group, 0o660: Anyone, 0o444: Anyone} {
		if err := WriteAtomic(path, nil, mode); err != nil {
			t.Fatal(err)
		}
		for _, audience := range []Audience{Owner, Group, Anyone} {
			if _, err := ReadSecret(path, 1, audience); errors.Is(err, ErrExposed) != (audience < narrowest) {
				t.Errorf("mode %o for audience %o: %v", mode, audience, err)
			}
		}
	}
}

func TestJSONKeepsItsValueAndCannotSteerATerminal(t *testing.T) {
	const text = "Zoë\x7f\u009b\u202e\u2066\U000e0041🙂"
	var out bytes.Buffer
	var back string
	if err := errors.Join(json.NewEncoder(JSONWriter(&out)).Encode(text), json.Unmarshal(out.Bytes(), &back)); err != nil || back != text {
		t.Errorf("got %q, %v", back, err)
	}
	if want := `"Zoë\u007f\u009b\u202e\u2066\udb40\udc41🙂"` + "\n"; out.String() != want {
		t.Errorf("got %s", &out)
	}
}
