package cli_test

import (
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

// A script that takes its keys from a file gets these, and others once the file is saved anew.
func TestRetryKeysWithUnseenEdges(t *testing.T) {
	wallet := t.TempDir() + "/wallet"
	address := strings.TrimSpace(clitest.Run(t, "wallet", "new", wallet, "--home", "m0").Want(0).Stdout)
	const unseen = "cannot be seen"
	for key, refused := range map[string]bool{"a-17\r": true, "\ufeffa-17": true, " a-17": true, "a-17\u00a0": true, "März 17": false} {
		// The files are missing, so neither command reaches for a member.
		for _, call := range [][]string{{"pay", "--wallet", wallet + "-missing", "--to", address, "--amount", "1"}, {"send", "--file", wallet + "-missing"}} {
			got := clitest.Run(t, append(call, "--key", key)...)
			if strings.Contains(got.Stderr, unseen) != refused {
				t.Errorf("%s with the key %q printed %q", call[0], key, got.Stderr)
			}
			if call[0] == "pay" && refused {
				got.Want(clitest.Usage)
			}
		}
	}
}
