package frame

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

const labelColumns, lineColumns = 11, 100

// Rows is a result for people: a column of labels, and text beside each.
type Rows []struct{ Label, Text string }

// Add appends a row.
func (r *Rows) Add(label, format string, args ...any) {
	*r = append(*r, struct{ Label, Text string }{label, fmt.Sprintf(format, args...)})
}

// String wraps long text within its column.
func (r Rows) String() string {
	var out strings.Builder
	for _, row := range r {
		line := fmt.Sprintf("%-*s", labelColumns-1, row.Label)
		for word := range strings.FieldsSeq(row.Text) {
			if utf8.RuneCountInString(line+word) >= lineColumns {
				out.WriteString(line + "\n")
				line = strings.Repeat(" ", labelColumns-1)
			}
			line += " " + word
		}
		out.WriteString(line + "\n")
	}
	return out.String()
}

// Commas writes a count, rounded, with its thousands set apart.
func Commas[T uint64 | float64](count T) string { return humanize.Comma(int64(float64(count) + 0.5)) }
