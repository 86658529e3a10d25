package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var sample = map[string]string{
	"go.mod":          "module example.com/sample\n",
	"sample.go":       "package sample\ntype ID struct{ Seq uint64 }\ntype Home interface{ Get() }\nfunc Open(dir string) {}\n",
	"extra/extra.go":  "package extra\n",
	"internal/a/a.go": "package a\nfunc Private() {}\n",
	"api/node.proto": `syntax = "proto3"; package v1;
		enum Kind { PLAIN = 0; }
		message Note { uint64 seq = 1; string topic = 2; }
		service Node { rpc Watch(Note) returns (stream Note); }`,
}

func writeSample(t *testing.T, old, replacement string) string {
	dir := t.TempDir()
	for name, text := range sample {
		path := filepath.Join(dir, name)
		if old != "" {
			text = strings.Replace(text, old, replacement, 1)
		}
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestPlantedBreaksAreFoundAndAdditionsPass(t *testing.T) {
	release, baseline := writeSample(t, "", ""), t.TempDir()
	if err := errors.Join(recordGo(release, baseline), recordProto(release, baseline)); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ old, replacement, want string }{
		{"func Open", "func New() {}\nfunc Open", ""},
		{"func Private", "func Other", ""},
		{"topic = 2;", "topic = 2; bytes data = 3;", ""},
		{"func Open", "func Start", "Open: removed"},
		{"dir string", "dir string, n int", "Open: changed"},
		{"Get()", "Get(); Put()", "Home.Put: added"},
		{"Seq uint64", "Seq uint64; Data []byte", "comparable"},
		{"package extra", "package main", "extra: removed"},
		{"seq = 1", "seq = 3", "Note.seq"},
		{"uint64 seq", "uint32 seq", "Note.seq"},
		{"string topic", "string subject", "Note.topic"},
		{"string topic", "repeated string topic", "Note.topic"},
		{"PLAIN", "USUAL", "PLAIN"},
		{"stream Note", "Note", "Node.Watch"},
	} {
		tree := writeSample(t, c.old, c.replacement)
		inGo, goErr := goBreaks(tree, baseline)
		inProto, protoErr := protoBreaks(tree, baseline)
		got := strings.Join(append(inGo, inProto...), "\n")
		if err := errors.Join(goErr, protoErr); err != nil || !strings.Contains(got, c.want) || (c.want == "" && got != "") {
			t.Errorf("%q for %q: got %q, %v; want %q", c.replacement, c.old, got, err, c.want)
		}
	}
}
