package frame

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/lab/report"
)

func TestReportReplacesNoTableButAReports(t *testing.T) {
	dir := t.TempDir()
	page := filepath.Join(dir, "bank.html")
	if err := WriteReport(&Env{Stderr: io.Discard}, page, report.Page{}); err != nil {
		t.Fatal(err)
	}
	if err := CheckReportPath(page); err != nil {
		t.Errorf("a report cannot be made again: %v", err)
	}
	for table, replaceable := range map[string]bool{
		"":                                   true,
		"\ufeff" + report.CSVHeader + "\r\n": true,
		report.CSVHeader + ",my notes\n":     false,
		"address,amount\n":                   false,
	} {
		if err := os.WriteFile(filepath.Join(dir, "bank.csv"), []byte(table), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := CheckReportPath(page); (err == nil) != replaceable || err != nil && !strings.Contains(err.Error(), "bank.csv") {
			t.Errorf("beside %q: got %v", table, err)
		}
	}
}
