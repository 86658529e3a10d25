package frame

import (
	"errors"
	"fmt"
	"io/fs"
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
	if table := tableBeside(path); !mayHoldTable(table) {
		return Usagef("--report would put its data in %s, which exists and is no report's; give another name, or move that file", textfile.Printable(table))
	}
	return nil
}

func tableBeside(page string) string { return strings.TrimSuffix(page, filepath.Ext(page)) + ".csv" }

// mayHoldTable guards a file that the user has not named: it must be absent, empty or a report's.
func mayHoldTable(path string) bool {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return errors.Is(err, fs.ErrNotExist)
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	for header, err := range textfile.Lines(file, len(report.CSVHeader)) {
		return err == nil && string(header) == report.CSVHeader
	}
	return true
}

// WriteReport writes a page to path, and its data beside it as CSV.
func WriteReport(env *Env, path string, page report.Page) error {
	html, htmlErr := page.HTML()
	table, tableErr := page.CSV()
	if err := errors.Join(htmlErr, tableErr); err != nil {
		return err
	}
	tablePath := tableBeside(path)
	if err := errors.Join(os.WriteFile(path, html, 0o644), os.WriteFile(tablePath, table, 0o644)); err != nil {
		return err
	}
	fmt.Fprintf(env.Stderr, "Wrote %s and %s.\n", textfile.Printable(path), textfile.Printable(tablePath))
	return nil
}
