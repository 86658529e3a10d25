package upkeep_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func TestRejoinWarnsAndWaitsForConsent(t *testing.T) {
	dir := t.TempDir()
	clitest.Run(t, "init", dir, "--members", "1").Want(clitest.Success)
	h, err := home.Load(filepath.Join(dir, "m0"))
	if err != nil {
		t.Fatal(err)
	}
	clitest.Run(t, "rejoin", h.Dir, "--yes").Want(clitest.Failure, "never overwritten")
	if err := os.RemoveAll(h.StoreDir()); err != nil {
		t.Fatal(err)
	}
	clitest.Run(t, "rejoin", h.Dir).Want(clitest.Usage, "convicted", "is of epoch 0", "--yes")
	clitest.Run(t, "check", h.Dir).Want(clitest.Failure, "wcast rejoin")
	clitest.Run(t, "rejoin", h.Dir, "--yes").Want(clitest.Success, "convicted")
	clitest.Run(t, "check", h.Dir).Want(clitest.Success)
}
