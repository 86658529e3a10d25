package ledger

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAnIdleLedgerNoticesThatItsFilesAreGone(t *testing.T) {
	t.Parallel()
	b := newBank(t, 1, soloGenesis())
	check(t, os.Remove(filepath.Join(b.dir(0), "OWNER")))
	select {
	case <-b.ledgers[0].Done():
	case <-testContext(t).Done():
		t.Fatal("it runs on")
	}
	if err := b.ledgers[0].Err(); err == nil || !strings.Contains(err.Error(), "OWNER") || strings.Contains(err.Error(), "rejoin") {
		t.Errorf("it stops with %v", err)
	}
}
