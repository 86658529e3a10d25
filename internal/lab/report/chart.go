// Package report draws line charts, and writes them as one self-contained HTML
// page, as SVG and as CSV. The page has no script, and loads nothing.
// OfPlan makes the page of the paper's analysis.
package report

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// Chart is lines over one pair of axes.
type Chart struct {
	// Name identifies it in file names, links and the CSV.
	Name, Title, Caption string
	X, Y                 Axis
	Series               []Series
}

// Series is one line.
type Series struct {
	Name   string
	Dashed bool
	// Marks draws each point alone, as a ring on an upright line. The line stands
	// even where the value is off the scale.
	Marks  bool
	Points []Point
}

// Point is a value, with a confidence interval if High is above Low. A point
// that its axes cannot show, such as 0 on a log scale, is only in the tables.
type Point struct {
	X, Y, Low, High float64
}

// Add appends a point.
func (s *Series) Add(x, y float64) { s.Points = append(s.Points, Point{X: x, Y: y}) }

const (
	width, plotHeight        = 720, 300
	left, right, top, bottom = 72, 24, 44, 52
	legendColumns, legendRow = 3, 20
)

// colours stay distinct under the common kinds of colour blindness.
var colours = [...]string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b58900", "#56b4e9", "#555555"}

// SVG draws the chart, as a document of its own.
func (c Chart) SVG() string {
	var xs, ys []float64
	for _, series := range c.Series {
		for i := 0; series.Marks && i < len(series.Points); i++ {
			xs = append(xs, series.Points[i].X)
		}
		for _, p := range c.shown(series) {
			if xs, ys = append(xs, p.X), append(ys, p.Y); p.High > p.Low {
				ys = append(ys, p.Low, p.High)
			}
		}
	}
	d := &drawing{x: c.X.fit(xs, left, width-right), y: c.Y.fit(ys, top+plotHeight, top)}
	height := top + plotHeight + bottom + legendRow*((len(c.Series)+legendColumns-1)/legendColumns) + 8
	d.add(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" role="img" aria-label="%s" font-family="sans-serif" font-size="13" fill="#222">`,
		width, height, html.EscapeString(c.Title))
	d.add(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	d.text(left, 24, `font-size="16" font-weight="bold"`, c.Title)
	d.axes(c)
	for i, series := range c.Series {
		if series.Marks {
			d.marks(i, series)
		} else {
			d.series(i, series, c.shown(series))
		}
	}
	d.add("</svg>\n")
	return d.svg.String()
}

func (c Chart) shown(series Series) (points []Point) {
	for _, p := range series.Points {
		if c.X.shows(p.X) && c.Y.shows(p.Y) {
			points = append(points, p)
		}
	}
	return points
}

type drawing struct {
	svg  strings.Builder
	x, y scale
}

func (d *drawing) add(format string, args ...any) { fmt.Fprintf(&d.svg, format, args...) }

func (d *drawing) text(x, y float64, attributes, text string) {
	d.add(`<text x="%.1f" y="%.1f" %s>%s</text>`, x, y, attributes, html.EscapeString(text))
}

func (d *drawing) line(x1, y1, x2, y2 float64, attributes string) {
	d.add(`<line x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f" %s/>`, x1, y1, x2, y2, attributes)
}

func (d *drawing) axes(c Chart) {
	const grid, base = `stroke="#e2e2e2"`, top + plotHeight
	for _, tick := range d.x.ticks {
		d.line(d.x.place(tick), top, d.x.place(tick), base, grid)
		d.text(d.x.place(tick), base+18, `text-anchor="middle"`, Number(tick))
	}
	for _, tick := range d.y.ticks {
		d.line(left, d.y.place(tick), width-right, d.y.place(tick), grid)
		d.text(left-8, d.y.place(tick)+4, `text-anchor="end"`, Number(tick))
	}
	d.text((left+width-right)/2, base+38, `text-anchor="middle"`, c.X.Label)
	d.text(-(top + plotHeight/2), 16, `text-anchor="middle" transform="rotate(-90)"`, c.Y.Label)
}

func (d *drawing) series(index int, series Series, points []Point) {
	colour := colours[index%len(colours)]
	solid := fmt.Sprintf(`stroke="%s" stroke-width="2"`, colour)
	stroke := solid
	if series.Dashed {
		stroke += ` stroke-dasharray="6 4"`
	}
	d.add(`<polyline fill="none" %s points="`, stroke)
	for _, p := range points {
		d.add("%.1f,%.1f ", d.x.place(p.X), d.y.place(p.Y))
	}
	d.add(`"/>`)
	for _, p := range points {
		x := d.x.place(p.X)
		if p.High > p.Low {
			d.line(x, math.Min(d.y.place(p.Low), top+plotHeight), x, d.y.place(p.High), solid)
		}
		d.add(`<circle cx="%.1f" cy="%.1f" r="3" fill="%s"><title>%s: %s at %s</title></circle>`,
			x, d.y.place(p.Y), colour, html.EscapeString(series.Name), Number(p.Y), Number(p.X))
	}
	d.legend(index, series.Name, stroke)
}

func (d *drawing) marks(index int, series Series) {
	const stroke = `stroke="#222" stroke-width="1.5" stroke-dasharray="2 3"`
	for _, p := range series.Points {
		x := d.x.place(p.X)
		if d.line(x, top, x, top+plotHeight, stroke); d.y.shows(p.Y) {
			d.add(`<circle cx="%.1f" cy="%.1f" r="6" fill="none" stroke="#222" stroke-width="2"><title>%s: %s at %s</title></circle>`,
				x, d.y.place(p.Y), html.EscapeString(series.Name), Number(p.Y), Number(p.X))
		}
	}
	d.legend(index, series.Name, stroke)
}

func (d *drawing) legend(index int, name, stroke string) {
	x := float64(left + index%legendColumns*(width-left-right)/legendColumns)
	y := float64(top + plotHeight + bottom + 12 + index/legendColumns*legendRow)
	d.line(x, y-4, x+24, y-4, stroke)
	d.text(x+30, y, "", name)
}
