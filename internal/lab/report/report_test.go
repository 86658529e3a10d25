package report

import (
	"encoding/xml"
	"math"
	"strings"
	"testing"
)

func TestTextStaysTextAndOddValuesDrawNothing(t *testing.T) {
	const hostile = `=cmd|<script>"&`
	for _, base := range []float64{0, 10} {
		for _, points := range [][]Point{nil, {{X: 1, Y: 1}}, {{X: 0, Y: 0}, {X: 1, Y: math.Inf(1)}, {X: 2, Y: 5e-324}, {X: 3, Y: 1e300}, {X: 4, Y: 2, Low: 0, High: 3}}} {
			chart := Chart{Name: hostile, Title: hostile, Caption: hostile, X: Axis{hostile, base}, Y: Axis{hostile, base}, Series: []Series{{Name: hostile, Points: points}}}
			page := Page{Title: hostile, Paragraphs: []string{hostile}, Charts: []Chart{chart}}
			html, _ := page.HTML()
			table, _ := page.CSV()
			for _, bad := range []string{"<script", "NaN", "Inf"} {
				if strings.Contains(string(html), bad) || len(html) == 0 {
					t.Errorf("the page holds %q:\n%s", bad, html)
				}
			}
			if strings.Contains(string(table), `"=`) || strings.Count(string(table), "\n") != 1+len(points) {
				t.Errorf("bad CSV:\n%s", table)
			}
			if err := xml.Unmarshal([]byte(chart.SVG()), new(struct{})); err != nil {
				t.Error(err)
			}
		}
	}
}

func TestScalesHoldTheirValues(t *testing.T) {
	for _, axis := range []Axis{{}, {Base: 2}, {Base: 10}} {
		for _, values := range [][]float64{{16, 1024}, {0.003, 0.4}, {7}, {1e-40, 1e40}} {
			s := axis.fit(values, 0, 100)
			for _, value := range values {
				if at := s.place(value); at < -0.01 || at > 100.01 || len(s.ticks) < 2 || len(s.ticks) > maxTicks+2 {
					t.Errorf("%+v puts %g at %g, with ticks %v", axis, value, at, s.ticks)
				}
			}
		}
	}
}
