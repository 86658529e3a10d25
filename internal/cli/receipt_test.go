package cli_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func TestReceiptNeverTakesThePlaceOfAWallet(t *testing.T) {
	wallet := t.TempDir() + "/alice.wallet"
	address := strings.TrimSpace(clitest.Run(t, "wallet", "new", wallet, "--home", "m0").Want(0).Stdout)
	before, _ := os.ReadFile(wallet)
	// The cluster file is missing, so the command never reaches for a member.
	got := clitest.Run(t, "receipt", "get", address, "1", "--out", wallet, "--cluster", wallet+"-missing").Want(clitest.Usage)
	if after, _ := os.ReadFile(wallet); !strings.Contains(got.Stderr, "is no receipt") || !bytes.Equal(before, after) {
		t.Errorf("it printed %q, and left %d of %d bytes", got.Stderr, len(after), len(before))
	}
}
