package frame

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/internal/lab/report"
)

// CheckReportPath finds a bad --report before the work, and not after it.
func CheckReportPath(path string) error {
	if extension := strings.ToLower(filepath.Ext(path)); extension != ".html" && extension != ".htm" {
		return Usagef("--report is %s; give a name that ends in .html, and the CSV goes beside it", textfile.Quote(path))
	}
	if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
		return Usagef("--report: there is no directory %s; make it first", filepath.Dir(path))
	}
	return nil
}

// WriteReport writes a page to path, and its data beside it as CSV.
func WriteReport(env *Env, path string, page report.Page) error {
	html, htmlErr := page.HTML()
	table, tableErr := page.CSV()
	if err := errors.Join(htmlErr, tableErr); err != nil {
		return err
	}
	tablePath := strings.TrimSuffix(path, filepath.Ext(path)) + ".csv"
	if err := errors.Join(os.WriteFile(path, html, 0o644), os.WriteFile(tablePath, table, 0o644)); err != nil {
		return err
	}
	fmt.Fprintf(env.Stderr, "Wrote %s and %s.\n", textfile.Printable(path), textfile.Printable(tablePath))
	return nil
}
