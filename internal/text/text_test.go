package text

import (
	"os/exec"
	"slices"
	"testing"
)

func TestLine(t *testing.T) {
	for in, want := range map[string]string{
		"a\x1b[31m\r\n\tb\u202e": "a [31m b",
		"ééééééé":                "ééé...",
		"\xffx":                  "\ufffdx",
	} {
		if got := SingleLine(in, 10); got != want {
			t.Errorf("Line(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestDidYouMean(t *testing.T) {
	names := slices.Values([]string{"dependsOn", "duration", "a", "b"})
	for word, want := range map[string]string{
		"depends_on": `; did you mean "dependsOn"?`, "Duration": `; did you mean "duration"?`, "A": `; did you mean "a"?`, "image": "", "gpu": "", "c": "",
	} {
		if got := DidYouMean(word, names); got != want {
			t.Errorf("%s: got %q, want %q", word, got, want)
		}
	}
}

func TestAShellReadsAQuotedWordBack(t *testing.T) {
	for _, word := range []string{"", "plain", "it's", "$(id) `id` *", "two\nlines"} {
		if got, err := exec.CommandContext(t.Context(), "sh", "-c", "printf '[%s]' "+ShellQuote(word)).Output(); err != nil || string(got) != "["+word+"]" {
			t.Errorf("%q comes back as %q, %v", word, got, err)
		}
	}
}
