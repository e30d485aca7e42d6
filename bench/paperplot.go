//go:build linux

package main

import (
	"bytes"
	"fmt"
	"math"
)

// plotHead paints its own background, so the plot reads on a page of any colour.
const plotHead = `<svg xmlns="http://www.w3.org/2000/svg" width="860" height="400" viewBox="0 0 860 400" role="img" font-family="sans-serif" font-size="13">
<title>Cost of diagnostic validation by share of faults: measured, by the paper's formula, and for a linear log</title>
<style>
text { fill: #1f2328 }
.title { font-weight: bold }
.grid { stroke: #dfe3e8 }
.formula { stroke: #0b62c4; stroke-width: 2; fill: none }
.linear { stroke: #57606a; stroke-width: 2; stroke-dasharray: 7 4 }
.mark { stroke: #1f2328 }
circle { fill: #d9550d; stroke: #fff }
</style>
<rect x="0.5" y="0.5" width="859" height="399" rx="8" fill="#fff" stroke="#c4cad1"/>
`

const plotTop, plotBottom = 50, 305

type canvas struct{ bytes.Buffer }

func (c *canvas) line(class string, x1, y1, x2, y2 float64) {
	fmt.Fprintf(c, "<path class=%q d=\"M%.1f %.1f L%.1f %.1f\"/>\n", class, x1, y1, x2, y2)
}

func (c *canvas) text(anchor string, x, y float64, text string) {
	fmt.Fprintf(c, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=%q>%s</text>\n", x, y, anchor, text)
}

func (c *canvas) dot(x, y float64) {
	fmt.Fprintf(c, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"4.5\"/>\n", x, y)
}

// axis runs from its first tick, at pixel from, to its last, at pixel to.
type axis struct {
	ticks    []float64
	from, to float64
	scale    func(float64) float64
	label    func(float64) string
}

func (a axis) at(value float64) float64 {
	low, high := a.scale(a.ticks[0]), a.scale(a.ticks[len(a.ticks)-1])
	return a.from + (a.to-a.from)*(a.scale(value)-low)/(high-low)
}

// panel draws value against the share of faults. A linear log has the value linear.
func (c *canvas) panel(title string, x, y axis, curve []effort, value func(effort) float64, linear float64) {
	fmt.Fprintf(c, "<text class=\"title\" x=\"%.1f\" y=\"30\">%s</text>\n", x.from, title)
	for _, tick := range x.ticks {
		c.line("grid", x.at(tick), y.from, x.at(tick), y.to)
		c.text("middle", x.at(tick), y.from+20, x.label(tick))
	}
	for _, tick := range y.ticks {
		c.line("grid", x.from, y.at(tick), x.to, y.at(tick))
		c.text("end", x.from-8, y.at(tick)+4, y.label(tick))
	}
	c.text("middle", (x.from+x.to)/2, y.from+42, "Share of leaves that are faults")
	c.line("linear", x.from, y.at(linear), x.to, y.at(linear))

	c.WriteString(`<polyline class="formula" points="`)
	const steps = 80
	for i := range steps + 1 {
		e := predicted(int(math.Round(studyLeaves * math.Pow(x.ticks[0], 1-float64(i)/steps))))
		fmt.Fprintf(c, "%.1f,%.1f ", x.at(e.share()), y.at(value(e)))
	}
	c.WriteString("\"/>\n")

	previous := math.Inf(1)
	for i := range curve { // From the right, leaving out dots that would overlap.
		e := curve[len(curve)-1-i]
		if at := x.at(e.share()); at > x.from-1 && at < previous-10 {
			c.dot(at, y.at(value(e)))
			previous = at
		}
	}
}

// plot draws the hashes over all shares, and the cost around the break-even.
func plot(curve []effort, even float64) []byte {
	var c canvas
	c.WriteString(plotHead)
	c.panel(fmt.Sprintf("Hashes at depth %d (log scales)", studyDepth),
		axis{[]float64{0.0001, 0.001, 0.01, 0.1, 1}, 80, 410, math.Log, percent},
		axis{[]float64{10, 100, 1000, 10_000, 100_000}, plotBottom, plotTop, math.Log, rounded},
		curve, func(e effort) float64 { return e.hashes }, studyLeaves)

	same := func(v float64) float64 { return v }
	x := axis{[]float64{0.7, 0.8, 0.9, 1}, 500, 825, same, percent}
	y := axis{[]float64{0.96, 0.97, 0.98, 0.99, 1, 1.01, 1.02}, plotBottom, plotTop, same, func(v float64) string { return fmt.Sprintf("%.2f×", v) }}
	c.panel(fmt.Sprintf("Cost, with a comparison at %g hashes", lambda), x, y, curve, effort.paperCost, 1)
	c.line("mark", x.at(even), y.at(1), x.at(even), y.at(0.975))
	c.text("middle", x.at(even), y.at(0.975)+15, "Break-even: "+percent(even))

	const legend = 378
	c.dot(130, legend-4)
	c.text("start", 142, legend, fmt.Sprintf("Measured, mean of %d draws", studyDraws))
	c.line("formula", 365, legend-4, 395, legend-4)
	c.text("start", 403, legend, "The paper's formula")
	c.line("linear", 575, legend-4, 605, legend-4)
	c.text("start", 613, legend, "Linear validation")
	c.WriteString("</svg>\n")
	return c.Bytes()
}
