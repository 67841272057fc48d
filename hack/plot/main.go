// Plot draws the manual's figures from the output of go test -bench, which it reads on standard input.
package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const (
	panelWidth, panelHeight = 220, 180
	left, top, gap          = 60, 30, 70
)

var (
	line    = regexp.MustCompile(`(?m)^Benchmark(\w+)/(\S+)/(\w+)=(\d+)\s+\d+\s+(.*)$`)
	colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555"}
)

type point struct {
	series, axis string
	x            float64
	values       map[string]float64
}

func main() {
	output, err := io.ReadAll(os.Stdin)
	if err != nil || len(os.Args) != 2 {
		log.Fatal("usage: plot FOLDER <benchmarks")
	}
	byBenchmark := map[string][]point{}
	for _, match := range line.FindAllStringSubmatch(string(output), -1) {
		p := point{series: match[2], axis: match[3], values: map[string]float64{}}
		p.x, _ = strconv.ParseFloat(match[4], 64)
		for pair := range slices.Chunk(strings.Fields(match[5]), 2) {
			p.values[pair[1]], _ = strconv.ParseFloat(pair[0], 64)
		}
		byBenchmark[match[1]] = append(byBenchmark[match[1]], p)
	}
	for _, name := range []string{"Provers", "Papers"} {
		if len(byBenchmark[name]) == 0 {
			log.Fatalf("the input has no Benchmark%s", name)
		}
		if err := os.WriteFile(filepath.Join(os.Args[1], strings.ToLower(name)+".svg"), figure(byBenchmark[name]), 0o644); err != nil { //nolint:gosec // a page of the manual
			log.Fatal(err)
		}
	}
}

func figure(points []point) []byte {
	var svg bytes.Buffer
	var names []string
	for _, p := range points {
		if !slices.Contains(names, p.series) {
			names = append(names, p.series)
		}
	}
	panels := [][2]string{{"prove-ms", "all provers, ms"}, {"verify-ms", "verifier, ms"}, {"proof-B", "bytes to the verifier"}}
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="11">`+
		`<rect width="100%%" height="100%%" fill="white"/>`+"\n", len(panels)*(panelWidth+gap)+20, top+panelHeight+70)
	for i, p := range panels {
		fmt.Fprintf(&svg, `<g transform="translate(%d %d)"><text y="-12" font-weight="bold">%s</text>`, left+i*(panelWidth+gap), top, p[1])
		panel(&svg, points, names, p[0])
		fmt.Fprintln(&svg, "</g>")
	}
	for i, name := range names {
		fmt.Fprintf(&svg, `<text x="%d" y="%d" fill="%s" font-weight="bold">— %s</text>`+"\n", left+120*i, top+panelHeight+58, colours[i], name)
	}
	fmt.Fprintln(&svg, "</svg>")
	return svg.Bytes()
}

// decades is a logarithmic axis.
type decades struct{ low, high float64 }

func over(points []point, value func(point) float64) decades {
	d := decades{math.Inf(1), math.Inf(-1)}
	for _, p := range points {
		d = decades{min(d.low, math.Floor(math.Log10(value(p)))), max(d.high, math.Ceil(math.Log10(value(p))))}
	}
	return d
}

func (d decades) at(value float64) float64 { return (math.Log10(value) - d.low) / (d.high - d.low) }

func label(power float64) string {
	return fmt.Sprint(math.Pow(10, math.Mod(power, 3)), []string{"", "k", "M", "G"}[max(int(power), 0)/3])
}

func panel(svg io.Writer, points []point, names []string, unit string) {
	xs, ys := over(points, func(p point) float64 { return p.x }), over(points, func(p point) float64 { return p.values[unit] })
	for power := xs.low; power <= xs.high; power++ {
		fmt.Fprintf(svg, `<path d="M%.0f 0V%d" stroke="#ddd"/><text x="%.0[1]f" y="%[3]d" text-anchor="middle">%s</text>`,
			panelWidth*xs.at(math.Pow(10, power)), panelHeight, panelHeight+15, label(power))
	}
	for power := ys.low; power <= ys.high; power++ {
		fmt.Fprintf(svg, `<path d="M0 %.0fH%d" stroke="#ddd"/><text x="-5" y="%.0[1]f" dy="4" text-anchor="end">%[3]s</text>`,
			panelHeight*(1-ys.at(math.Pow(10, power))), panelWidth, label(power))
	}
	fmt.Fprintf(svg, `<text x="%d" y="%d" text-anchor="middle">%s</text>`, panelWidth/2, panelHeight+32, points[0].axis)
	for i, name := range names {
		fmt.Fprintf(svg, `<polyline fill="none" stroke-width="2" stroke="%s" points="`, colours[i])
		for _, p := range points {
			if p.series == name {
				fmt.Fprintf(svg, "%.1f,%.1f ", panelWidth*xs.at(p.x), panelHeight*(1-ys.at(p.values[unit])))
			}
		}
		fmt.Fprint(svg, `"/>`)
	}
}
