package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

const clean = "name = \"Zoë 🙂\"\n\nlast = 1\n"

func wide(order binary.ByteOrder, text string) []byte {
	data, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
	return data
}

func savedForms() map[string][]byte {
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	utf32, _ := binary.Append(nil, binary.LittleEndian, []rune(byteOrderMark+clean))
	return map[string][]byte{
		"clean":            []byte(clean),
		"mark":             []byte(byteOrderMark + clean),
		"CRLF":             []byte(windows),
		"CR":               []byte(strings.ReplaceAll(clean, "\n", "\r")),
		"UTF-16LE":         wide(binary.LittleEndian, byteOrderMark+windows),
		"UTF-16BE":         wide(binary.BigEndian, byteOrderMark+clean),
		"UTF-16LE no mark": wide(binary.LittleEndian, clean),
		"UTF-16BE no mark": wide(binary.BigEndian, clean),
		"UTF-32":           utf32,
	}
}

func allLines(r io.Reader, limit int) (lines []string, err error) {
	for line, err := range Lines(r, limit) {
		if err != nil {
			return lines, err
		}
		lines = append(lines, string(line))
	}
	return lines, nil
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestSavedFormsReadAsTheCleanOne(t *testing.T) {
	want := strings.Split(strings.TrimSuffix(clean, "\n"), "\n")
	for name, raw := range savedForms() {
		if text, err := Decode(raw); err != nil || text != clean {
			t.Errorf("%s: Decode gave %q, %v", name, text, err)
		}
		if lines, err := allLines(bytes.NewReader(raw), 100); err != nil || !slices.Equal(lines, want) {
			t.Errorf("%s: Lines gave %q, %v", name, lines, err)
		}
	}
}

func TestDecodeNamesWhatItCannotRead(t *testing.T) {
	for raw, want := range map[string]string{
		"a\nZo\xeb\n":     "line 2 is not UTF-8",
		"\x7fELF\x02\x00": "not a text file",
		"\xff\xfea\x00b":  "cut short",
	} {
		_, err := Decode([]byte(raw))
		wantError(t, err, want)
	}
}

func TestLinesKeepTheirBytesWithinTheLimit(t *testing.T) {
	long := strings.Repeat("x", 3*readBufferBytes)
	lines, err := allLines(strings.NewReader("a\rb\x00\xff\n"+long+"\r\n"+long+"x"), len(long))
	if !slices.Equal(lines, []string{"a\rb\x00\xff", long}) || !errors.Is(err, ErrLineTooLong) {
		t.Errorf("%d lines, %v", len(lines), err)
	}
	wantError(t, err, "line 3")
}

func TestLinesDoNotWaitForMoreInput(t *testing.T) {
	reader, writer := io.Pipe()
	defer writer.Close()
	go func() { _, _ = writer.Write([]byte("a\n")) }()
	for line, err := range Lines(reader, 10) {
		if string(line) != "a" || err != nil {
			t.Errorf("got %q, %v", line, err)
		}
		break
	}
}

func TestLinesSurviveSlowAndFailingReaders(t *testing.T) {
	lines, err := allLines(iotest.OneByteReader(bytes.NewReader(savedForms()["UTF-16LE"])), 100)
	if len(lines) != 3 || err != nil {
		t.Errorf("got %q, %v", lines, err)
	}
	_, err = allLines(iotest.TimeoutReader(strings.NewReader("\xef")), 100)
	wantError(t, err, "timeout")
}

func TestWriteNewNeverReplacesAndWriteAtomicDoes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := WriteNew(path, []byte("first"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := WriteNew(path, []byte("second"), 0o600); !errors.Is(err, fs.ErrExist) {
		t.Errorf("second WriteNew: %v", err)
	}
	if text, err := ReadPrivate(path, 5); text != "first" {
		t.Errorf("got %q, %v", text, err)
	}
	_, err := Read(path, 4)
	wantError(t, err, "limit of 4 bytes")

	if err := WriteAtomic(path, []byte("third"), 0o640); err != nil {
		t.Fatal(err)
	}
	if text, err := Read(path, 5); text != "third" {
		t.Errorf("got %q, %v", text, err)
	}
	_, err = ReadPrivate(path, 5)
	wantError(t, err, "chmod 600")
	if entries, _ := os.ReadDir(filepath.Dir(path)); len(entries) != 1 {
		t.Errorf("files left behind: %v", entries)
	}
}

func TestFormatRefusesWithPlaceAndCause(t *testing.T) {
	type sample struct {
		Heading
		Count int `toml:"count"`
		Items []struct {
			Name string `toml:"name"`
		} `toml:"items,omitempty"`
	}
	format := Format{Kind: "sample", Version: 1}
	var good sample
	if err := format.Decode("Version = 1\nCOUNT =\u00a03", &good); err != nil || good.Count != 3 {
		t.Fatalf("got %+v, %v", good, err)
	}
	for text, want := range map[string]string{
		"":                                    "empty",
		"version = '1'":                       "without quotes",
		"count = 1":                           "version = 1",
		"version = 2\nnewer = true":           "version 2, but the latest that this release reads is version 1",
		"kind = 'other'\nversion = 1":         `kind is "other"`,
		"version = 1":                         `"count" is missing`,
		"version = 1\ncuont = 1":              `line 2: unknown key "cuont"`,
		"version = 1\ncount = '1'":            `line 2: "count" cannot be a TOML string; write a whole number`,
		"version = 1\ncount = 1\ncount = 2":   "line 3",
		"version = 1\ncount = 1\nCount = 2":   "stands twice",
		"version = 1\ncount = “1”":            "line 2",
		"version = 1\ncount = 1\n[[items]]\n": `"name" is missing in entry 1 of [[items]]`,
	} {
		wantError(t, format.Decode(text, new(sample)), want)
	}
}

func TestPrintable(t *testing.T) {
	if got, want := Printable("Zoë's 🙂\x1b[2J\n\u202e\u0085\xff"), `Zoë's 🙂\x1b[2J\n\u202e\u0085\xff`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got := Quote(strings.Repeat("é", 1000)); len(got) > 200 {
		t.Errorf("Quote gave %d bytes", len(got))
	}
}

func FuzzText(f *testing.F) {
	for _, raw := range savedForms() {
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if text, err := Decode(raw); err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00")) {
			t.Errorf("Decode gave %q", text)
		}
		lines, _ := allLines(bytes.NewReader(raw), 20)
		if slices.ContainsFunc(lines, func(line string) bool { return len(line) > 20 }) {
			t.Errorf("a line passed the limit: %q", lines)
		}
		if safe := Printable(string(raw)); !utf8.ValidString(safe) || strings.ContainsFunc(safe, unicode.IsControl) {
			t.Errorf("Printable gave %q", safe)
		}
	})
}

// A file's version says how to read it, and is part of a cluster's ID.
func TestNoAdviceChangesAVersion(t *testing.T) {
	for _, text := range []string{"version = '2'", "kind = 'sample'"} {
		err := Format{Kind: "sample", Version: 3}.Decode(text, &struct{ Heading }{})
		if err == nil || strings.Contains(err.Error(), "version = 3") {
			t.Errorf("%s: %v", text, err)
		}
	}
}
