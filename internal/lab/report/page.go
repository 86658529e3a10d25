package report

import (
	"bytes"
	_ "embed"
	"encoding/csv"
	"html/template"
	"math"
	"strconv"
	"strings"
)

// Page is a report.
type Page struct {
	Title      string
	Paragraphs []string
	Charts     []Chart
}

//go:embed page.html
var pageSource string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"number": Number,
	"svg":    func(c Chart) template.HTML { return template.HTML(c.SVG()) }, // SVG escapes its text
}).Parse(pageSource))

// HTML is the page, with each chart's data in a table under it.
func (p Page) HTML() ([]byte, error) {
	var page bytes.Buffer
	err := pageTemplate.Execute(&page, p)
	return page.Bytes(), err
}

// CSVHeader is the first line of every page's CSV.
const CSVHeader = "chart,series,x_label,x,y_label,y,low,high"

// CSV is every point, one to a row. A value that is not finite is left empty.
func (p Page) CSV() ([]byte, error) {
	rows := [][]string{strings.Split(CSVHeader, ",")}
	for _, chart := range p.Charts {
		for _, series := range chart.Series {
			for _, point := range series.Points {
				low, high := "", ""
				if point.High > point.Low {
					low, high = numberCell(point.Low), numberCell(point.High)
				}
				rows = append(rows, []string{
					textCell(chart.Name), textCell(series.Name),
					textCell(chart.X.Label), numberCell(point.X), textCell(chart.Y.Label), numberCell(point.Y), low, high,
				})
			}
		}
	}
	var table bytes.Buffer
	err := csv.NewWriter(&table).WriteAll(rows)
	return table.Bytes(), err
}

func numberCell(value float64) string {
	if math.IsInf(value, 0) || math.IsNaN(value) {
		return ""
	}
	return strconv.FormatFloat(value, 'g', 6, 64)
}

// textCell keeps a spreadsheet from taking text for a formula.
func textCell(text string) string {
	if strings.IndexAny(text, "=+-@\t\r") == 0 {
		return "'" + text
	}
	return text
}
