package setup_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func TestCheckSaysWhetherAFileHasItsCertificate(t *testing.T) {
	c, path := wcasttest.New(t, wcasttest.Options{}), filepath.Join(t.TempDir(), "cluster.toml")
	changed := func(limit int) (settings, certificate string) {
		c.Change(witnesscast.ChangeConfig{MaxMessageBytes: limit})
		settings, rest, _ := strings.Cut(string(c.Node(0).Cluster().Bytes()), "#certificate ")
		return settings, "#certificate " + rest
	}
	_, former := changed(400)
	settings, certificate := changed(500)
	lines := strings.SplitAfter(certificate, "\n")
	last := len(lines) - 2
	for _, file := range []struct {
		name, certificate string
		sound             bool
	}{
		{"as written", certificate, true},
		{"saved on Windows", strings.ReplaceAll(certificate, "\n", "\r\n"), true},
		{"stripped", "", false},
		{"cut short", strings.Join(lines[:last], ""), false},
		{"wrapped", strings.ReplaceAll(certificate, " ", "\n# "), false},
		{"with a false signature", strings.Join(lines[:last-1], "") + "#certificate " + strings.Repeat("A", 76) + "\n" + lines[last], false},
		{"of the epoch before", former, false},
	} {
		if err := os.WriteFile(path, []byte(settings+file.certificate), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := clitest.Run(t, "check", path, "--json").Want(clitest.Success).Object()["has_certificate"]; got != file.sound {
			t.Errorf("%s: has_certificate is %v", file.name, got)
		}
	}
	clitest.Run(t, "check", path).Want(clitest.Success, "Certificate  missing or damaged")
	if got, said := clitest.Run(t, "check", c.Dir(0), "--json").Want(clitest.Success).Object()["has_certificate"]; said {
		t.Errorf("a founding file needs none, but has_certificate is %v", got)
	}

	genuine := sure(clusterfile.Parse(settings + certificate))
	spec := genuine.Spec
	spec.Faults = 0
	sure(0, os.WriteFile(path, clusterfile.Encode(sure(cluster.New(spec)).WithOpening(genuine.Opening())), 0o600))
	clitest.Run(t, "check", path).Want(1, "does not fit its own certificate")
}
