package text

import (
	"regexp"
	"strings"
	"unicode"
)

// escapeSequence matches an ECMA-48 escape: a control sequence, a control string up to its terminator or the end of the
// line, or a short escape.
var (
	escapeSequence = regexp.MustCompile(`\x1b(\[[0-?]*[ -/]*[@-~]|[\]PX^_][^\x07\x1b]*(\x07|\x1b\\)?|[ -/]*[0-~])`)
	colorSequence  = regexp.MustCompile(`^\x1b\[[0-9;:]*m$`)
)

// SanitizeLogLine returns a line of a log as it would appear on a terminal, without its newline and without anything that could
// control a terminal. For a progress bar that redraws itself, only the last state is kept. If color is set, colours are
// kept, and reset at the end of the line.
func SanitizeLogLine(line string, color bool) string {
	var shown, current strings.Builder
	colored := false
	write := func(plain string) {
		for _, r := range plain {
			switch {
			case r == '\r':
				if current.Len() > 0 && strings.TrimSpace(escapeSequence.ReplaceAllString(current.String(), "")) != "" {
					shown.Reset()
					shown.WriteString(current.String())
				}
				current.Reset()
			case r == '\t' || !unicode.In(r, unicode.Cc, unicode.Bidi_Control):
				current.WriteRune(r)
			}
		}
	}
	line = strings.TrimSuffix(line, "\n")
	done := 0
	for _, at := range escapeSequence.FindAllStringIndex(line, -1) {
		write(line[done:at[0]])
		if sequence := line[at[0]:at[1]]; color && colorSequence.MatchString(sequence) {
			current.WriteString(sequence)
			colored = true
		}
		done = at[1]
	}
	write(line[done:] + "\r")
	if colored {
		shown.WriteString("\x1b[0m")
	}
	return shown.String()
}
