package report

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode/utf8"

	"github.com/duopool/duopool/placement"
)

// Terminal writes reports as text, within a width and optionally in colour.
type Terminal struct {
	Out   io.Writer
	Width int
	// Unbounded is true if the output has no known width, as in a pipe. Only charts are then limited to Width, and no line or
	// name is shortened.
	Unbounded bool
	// Color enables colours, and also characters beyond ASCII.
	Color bool
}

// These are ANSI escape codes (SGR) for text styles and colours. Blue and orange can be told apart with every common kind of
// colour blindness.
const (
	bold   = "1"
	faint  = "2"
	red    = "31"
	blue   = "38;5;32"
	orange = "38;5;214"
)

var poolColors = [2]string{placement.A: blue, placement.B: orange}

func (t Terminal) colorize(styleCode, s string) string {
	if !t.Color || s == "" {
		return s
	}
	return "\x1b[" + styleCode + "m" + s + "\x1b[0m"
}

func (t Terminal) printLine(s string) { fmt.Fprintln(t.Out, strings.TrimRight(s, " ")) }

// printParagraph writes text wrapped to the width, in the given colour if any.
func (t Terminal) printParagraph(styleCode, text string) {
	line := ""
	flush := func() {
		if styleCode != "" {
			line = t.colorize(styleCode, line)
		}
		t.printLine(line)
	}
	for word := range strings.FieldsSeq(text) {
		switch {
		case line == "":
			line = word
		case !t.Unbounded && utf8.RuneCountInString(line)+1+utf8.RuneCountInString(word) > t.Width:
			flush()
			line = "  " + word
		default:
			line += " " + word
		}
	}
	flush()
}

// alignColumns pads the cells so that the columns line up.
func alignColumns(rows [][]string) []string {
	var table strings.Builder
	w := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(w, strings.Join(row, "\t")+"\t")
	}
	_ = w.Flush() // Writing to a strings.Builder cannot fail.
	return strings.Split(strings.TrimSuffix(table.String(), "\n"), "\n")
}

// printTableToFit writes rows under a heading. If they are too wide, the last column is left out.
func (t Terminal) printTableToFit(rows [][]string) {
	if !t.Unbounded && utf8.RuneCountInString(alignColumns(rows)[0]) > t.Width+2 {
		for i := range rows {
			rows[i] = rows[i][:len(rows[i])-1]
		}
	}
	t.printTableUntruncated(rows)
}

func (t Terminal) printTableUntruncated(rows [][]string) {
	lines := alignColumns(rows)
	t.printLine("")
	t.printLine(t.colorize(faint, strings.TrimRight(lines[0], " ")))
	for _, line := range lines[1:] {
		t.printLine(line)
	}
}

// PrintTransientLine writes a line that the next output overwrites. An empty string clears the line.
func (t Terminal) PrintTransientLine(s string) {
	fmt.Fprintf(t.Out, "\r\x1b[K%.*s", max(t.Width-1, 0), s)
}
