// Package text formats amounts for people, and makes users' text safe to show in a message, a terminal or a command.
package text

import (
	"fmt"
	"iter"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// ReplaceUnprintable returns s with a space for each character that is not printable.
func ReplaceUnprintable(s string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, s)
}

// SingleLine turns s into one printable line of at most maxBytes bytes, so that the text can neither send control codes to a
// terminal nor make a status too large.
func SingleLine(s string, maxBytes int) string {
	// Most strings are one plain word, and this check saves copying them in a large run.
	if strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' }) {
		s = strings.Join(strings.Fields(ReplaceUnprintable(s)), " ")
	}
	if len(s) <= maxBytes {
		return s
	}
	cut := max(maxBytes-len("..."), 0)
	for cut > 0 && !utf8.RuneStart(s[cut]) {
		cut--
	}
	return s[:cut] + "..."
}

// DidYouMean returns `; did you mean "x"?` for the candidate nearest to word, or "" if none is near.
func DidYouMean(word string, candidates iter.Seq[string]) string {
	const longestName = 253
	if len(word) > longestName {
		return ""
	}
	// The bound allows one typo in three letters, but never a change of the whole word.
	best, bound := "", min(len(word)/3+2, len(word))
	for candidate := range candidates {
		if gap := len(candidate) - len(word); gap > bound || -gap > bound {
			continue
		}
		d := editDistance(strings.ToLower(word), strings.ToLower(candidate))
		if d < bound || (d == bound && candidate < best) {
			best, bound = candidate, d
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// editDistance is Levenshtein's distance, over bytes.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

var shellSafe = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// ShellQuote returns s as one word of a POSIX shell.
func ShellQuote(s string) string {
	if shellSafe.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

// EscapeForKubelet doubles each $ in s, so that the container receives s unchanged. A kubelet would otherwise expand
// $(NAME) in a container's command, args and environment variables.
func EscapeForKubelet(s string) string { return strings.ReplaceAll(s, "$", "$$") }

// CountWithNoun returns a number with its noun, such as "1 task" or "2 tasks".
func CountWithNoun(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// FirstFew lists the first few names, and counts the rest.
func FirstFew(names []string) string {
	const most = 6
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
