package home

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got %v, want an error with %q", err, phrase)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), privateFile); err != nil {
		t.Fatal(err)
	}
}

func read(path string) string { return string(must(os.ReadFile(path))) }

func twoMembers() Plan {
	return Plan{
		Spec: cluster.Spec{
			Members: []cluster.Member{{Name: "a", Address: "a.example:7000"}, {Name: "b", Address: "b.example:7000"}},
			Params:  cluster.Params{Protocol: cluster.Bracha},
		},
		Settings: []Settings{{}, {Listen: "0.0.0.0:9000", LogLevel: slog.LevelDebug}},
	}
}

func opens(h *Home) error {
	opened, err := store.Open(h.StoreDir(), h.Owner(), store.Options{Small: true})
	if err != nil {
		return err
	}
	return opened.Close()
}

func TestEachDirectoryIsCompleteAndPrivate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "cluster")
	c := must(CreateAll(t.Context(), dir, twoMembers()))
	for i, listen := range []string{"a.example:7000", "0.0.0.0:9000"} {
		moved := filepath.Join(t.TempDir(), "moved")
		if err := os.Rename(filepath.Join(dir, c.Members[i].Name), moved); err != nil {
			t.Fatal(err)
		}
		h := must(Load(moved))
		if h.Self != i || h.Cluster.ID() != c.ID() || h.ListenAddress() != listen || opens(h) != nil {
			t.Errorf("member %d: self %d, listens on %s, store: %v", i, h.Self, h.ListenAddress(), opens(h))
		}
		if mode := must(os.Stat(h.path(KeyFile))).Mode(); mode.Perm() != privateFile {
			t.Errorf("key file has mode %v", mode)
		}
	}
}

func TestCreateAllOverwritesNothingAndLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "b"), "mine")
	if _, err := CreateAll(t.Context(), dir, twoMembers()); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	plan := twoMembers()
	plan.Progress = cancel
	if _, err := CreateAll(ctx, filepath.Join(dir, "interrupted"), plan); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if entries := must(os.ReadDir(dir)); len(entries) != 1 || read(filepath.Join(dir, "b")) != "mine" {
		t.Errorf("the directory now holds %v", entries)
	}
}

func TestRejoinOnlyWhereStateIsGone(t *testing.T) {
	dir := t.TempDir()
	must(CreateAll(t.Context(), dir, twoMembers()))
	h := must(Load(filepath.Join(dir, "a")))
	wantError(t, h.Rejoin(DefaultWait), "never overwritten")
	if err := errors.Join(opens(h), os.RemoveAll(h.StoreDir())); err != nil {
		t.Fatal(err)
	}
	err := opens(h)
	if wantError(t, err, "wcast rejoin"); !errors.Is(err, store.ErrNoState) {
		t.Errorf("got %v", err)
	}
	if err := errors.Join(os.MkdirAll(filepath.Join(h.StoreDir(), "lost+found"), privateDir), h.Rejoin(DefaultWait), opens(h)); err != nil {
		t.Error(err)
	}
}

func TestLoadNamesTheMistake(t *testing.T) {
	dir := t.TempDir()
	must(CreateAll(t.Context(), dir, twoMembers()))
	member := filepath.Join(dir, "a")
	key := filepath.Join(member, KeyFile)
	refused := func(path, phrase string) {
		t.Helper()
		_, err := Load(path)
		wantError(t, err, phrase)
	}
	refused(dir, "such as "+member)
	refused(filepath.Join(dir, "c"), "wcast init")
	refused(key, "is a file")
	refused(t.TempDir(), "not a member's directory")
	write(t, filepath.Join(member, SettingsFile), "version = 1\nlisten = ':7001'")
	refused(member, "give the API another port")
	write(t, key, string(encodeKey(GenerateKey())))
	refused(member, "key of no member")
	_ = os.Chmod(key, 0o640)
	refused(member, "chmod 600")
	_ = os.Remove(key)
	refused(member, "has no member.key")
}

// The files under testdata/v1 stand for those on users' disks. Never edit them.
func TestVersion1FilesStillOpen(t *testing.T) {
	for _, save := range []func(string) string{
		strings.Clone,
		func(text string) string { return "\uFEFF" + strings.ReplaceAll(text, "\n", "  \r\n") },
		func(text string) string { return "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00" },
	} {
		dir := t.TempDir()
		for _, name := range []string{KeyFile, SettingsFile} {
			write(t, filepath.Join(dir, name), save(read(filepath.Join("testdata", "v1", name))))
		}
		if key := must(LoadKey(filepath.Join(dir, KeyFile))); key.Seed() != [32]byte{1} {
			t.Error("the key file gave another key")
		}
		want := Settings{Listen: ":7000", LogLevel: slog.LevelWarn, LogFormat: "json", API: APISettings{
			Listen: "[::]:7001", TLSCert: "/etc/api.crt", TLSKey: filepath.Join(dir, "api.key"), TokenFile: filepath.Join(dir, "api.token"),
		}}
		if got := must(LoadSettings(dir)); got != want {
			t.Errorf("got %+v", got)
		}
	}
}

func TestDamagedKeyIsRefusedWithoutShowingIt(t *testing.T) {
	good := read(filepath.Join("testdata", "v1", KeyFile))
	for _, damage := range []string{`secret = "02`, `secret = "0`, `secret = "zz`, `secret = 01`, `secert = "01`} {
		_, err := parseKey(strings.Replace(good, `secret = "01`, damage, 1))
		if err == nil || strings.Contains(err.Error(), "00000000") {
			t.Errorf("%s: %v", damage, err)
		}
	}
}

func TestMistakesInSettingsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"listen = '::1'":                 "listen: address \"::1\" needs brackets",
		"log_level = 'loud'":             `use "debug"`,
		"coding = 'often'":               `use "auto"`,
		"log_format = 'xml'":             `use "text"`,
		"[api]\nport = 1":                `line 3: unknown key "api.port"`,
		"[api]\nlisten = '0.0.0.0:7001'": "set api.tls_cert, api.tls_key and api.token_file",
		"[api]\ntls_key = 'k'":           "go together",
		"api = '127.0.0.1:1'":            "[section]",
	} {
		_, err := parseSettings("version = 1\n" + text)
		wantError(t, err, want)
	}
}

func TestJoinChecksOurOwnEntry(t *testing.T) {
	dir := t.TempDir()
	card := must(clusterfile.ParseCard(string(must(CreateKey(dir, "ada", "ada.example:7000")))))
	_, err := CreateKey(dir, "ada", "ada.example:7000")
	wantError(t, err, "never overwritten")
	_, err = Load(dir)
	wantError(t, err, "ceremony join")
	join := func(name string, key identity.PublicKey) error {
		_, err := Join(dir, must(cluster.New(cluster.Spec{
			Members: []cluster.Member{{Name: name, Address: card.Address, Key: key}},
			Params:  cluster.Params{Protocol: cluster.Bracha},
		})))
		return err
	}
	wantError(t, join("ada", GenerateKey().Public()), "does not list the key")
	wantError(t, join("eve", card.Key), `lists this key as "eve"`)
	if err := join("ada", card.Key); err != nil {
		t.Fatal(err)
	}
	h := must(Load(dir))
	if err := errors.Join(opens(h), os.RemoveAll(h.StoreDir())); err != nil {
		t.Fatal(err)
	}
	wantError(t, join("ada", card.Key), "wcast rejoin")
}

func FuzzFiles(f *testing.F) {
	f.Add(read(filepath.Join("testdata", "v1", KeyFile)))
	f.Add(read(filepath.Join("testdata", "v1", SettingsFile)))
	f.Fuzz(func(t *testing.T, text string) {
		if key, err := parseKey(text); err == nil && key.Seed() != [32]byte{1} {
			t.Error("a damaged key was accepted")
		}
		settings, err := parseSettings(text)
		if err != nil {
			return
		}
		api, err := cluster.ParseListenAddress(settings.API.Listen)
		if err != nil || !api.Loopback() && (settings.API.TLSKey == "" || settings.API.TokenFile == "") {
			t.Errorf("an open API was accepted: %+v", settings.API)
		}
	})
}
