package text

import "testing"

func TestLogLine(t *testing.T) {
	for _, c := range []struct{ line, plain, colored string }{
		{"a\tb\n", "a\tb", "a\tb"},
		{"\x1b[32mINFO\x1b[0m start\r\n", "INFO start", "\x1b[32mINFO\x1b[0m start\x1b[0m"},
		{"\rstep 1/2\rstep 2/2\r\x1b[K\n", "step 2/2", "step 2/2"},
		{"\x1b[8mhidden", "hidden", "\x1b[8mhidden\x1b[0m"},
		{"a\x1b]0;title\ab\x1b]52;c;ZXZpbA==\x1b\\c\x1b[2J\x1b[1A\x1bcd\x1b[>4;2m", "abcd", "abcd"},
		{"a\u009b2J\b\a\u202eb\x1bP+q", "a2Jb", "a2Jb"},
		{"a\x9b\x1b", "a\ufffd", "a\ufffd"},
	} {
		if plain, colored := SanitizeLogLine(c.line, false), SanitizeLogLine(c.line, true); plain != c.plain || colored != c.colored {
			t.Errorf("%q: got %q and %q", c.line, plain, colored)
		}
	}
}
