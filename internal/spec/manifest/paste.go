package manifest

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// copyPasteLeftovers are the stray characters and lines that copying from a web page or a chat can leave in a file, each with the
// replacement that repairs it.
var copyPasteLeftovers = []struct {
	pattern     *regexp.Regexp
	replacement string
	describe    func(match string) string
}{
	{regexp.MustCompile("(?m)^(```|~~~)[^\n]*$"), "", func(string) string {
		return "this line is a Markdown fence, which is not YAML; remove the fences and any text around them"
	}},
	{regexp.MustCompile(`[\x{A0}\x{2000}-\x{200A}\x{202F}\x{3000}]`), " ", func(match string) string {
		return fmt.Sprintf("this line has a no-break space (%U), which YAML does not take for a space; replace each with a plain space", firstRune(match))
	}},
	{regexp.MustCompile(`[\x{AD}\x{200B}-\x{200F}\x{2060}]`), "", func(match string) string {
		return fmt.Sprintf("this line has an invisible character (%U); remove each of them", firstRune(match))
	}},
}

func firstRune(s string) rune {
	r, _ := utf8.DecodeRuneInString(s)
	return r
}

// CopyPasteErrors returns a message for each kind of leftover from copying and pasting, such as a no-break space, that makes
// the file invalid. A leftover is reported only if removing it reduces the number of mistakes, so one in a script or a
// comment is not reported.
func (f *File) CopyPasteErrors() []string {
	const largest = 1 << 20
	if len(f.Text) > largest {
		return nil
	}
	without := func(spared int) string {
		text := f.Text
		for i, mark := range copyPasteLeftovers {
			if i != spared {
				text = mark.pattern.ReplaceAllLiteralString(text, mark.replacement)
			}
		}
		return text
	}
	var found []string
	if comment := f.commentInJSON(); comment != "" {
		return []string{comment}
	}
	for i, mark := range copyPasteLeftovers {
		at := mark.pattern.FindStringIndex(f.Text)
		if at == nil {
			continue
		}
		// A Markdown fence often has prose around it, so the file may stay unreadable after the fence is removed.
		if with := countManifestDiagnostics(without(i)); countManifestDiagnostics(without(-1)) < with || (i == 0 && with == math.MaxInt) {
			found = append(found, fmt.Sprintf("%s:%d: %s", f.Name, 1+strings.Count(f.Text[:at[0]], "\n"), mark.describe(f.Text[at[0]:at[1]])))
		}
	}
	return found
}

// countManifestDiagnostics counts the diagnostics of a text. It returns the largest int if the text has no object to check.
func countManifestDiagnostics(text string) int {
	docs, _ := (&File{Text: text}).Documents() // An error leaves no documents.
	count, objects := 0, 0
	for _, doc := range docs {
		if doc.IsWorkflow() {
			count, objects = count+len(doc.Workflow(CheckOptions{}).Diagnostics), objects+1
		} else if strings.HasPrefix(doc.APIVersion, "argoproj.io/") {
			objects++
		}
	}
	if objects == 0 {
		return math.MaxInt
	}
	return count
}

// stringOrComment matches a JSON string too, so that the slashes of a URL are not taken for a comment.
var stringOrComment = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"|//[^\n]*|(?s:/\*.*?\*/)`)

// commentInJSON returns a message if the file would be JSON but for its comments. YAML would take those for part of a key or a value.
func (f *File) commentInJSON() string {
	var stripped strings.Builder
	first, end := -1, 0
	for _, at := range stringOrComment.FindAllStringIndex(f.Text, -1) {
		if f.Text[at[0]] == '"' {
			continue
		}
		if stripped.WriteString(f.Text[end:at[0]]); first < 0 {
			first = at[0]
		}
		end = at[1]
	}
	if rest := strings.TrimSpace(stripped.String() + f.Text[end:]); first < 0 || !strings.HasPrefix(rest, "{") || !json.Valid([]byte(rest)) {
		return ""
	}
	return fmt.Sprintf("%s:%d: this line has a %s comment, which JSON does not allow; remove the comments", f.Name, 1+strings.Count(f.Text[:first], "\n"), f.Text[first:first+2])
}

var slashComment = regexp.MustCompile(`(?m)^[ \t]*//.*$`)

// leftoverInParameters returns a message if a leftover from copying and pasting keeps a parameter file from being read, or changes the
// names in it. One inside a value may be meant.
func (f *File) leftoverInParameters() string {
	namesIn := func(text string) string {
		arguments, err := (&File{Text: text}).parseArguments()
		return fmt.Sprintf("%q %t", slices.Sorted(maps.Keys(arguments)), err == nil)
	}
	if comment := f.commentInJSON(); comment != "" {
		return comment
	}
	if at := slashComment.FindStringIndex(f.Text); at != nil && namesIn(f.Text) != namesIn(slashComment.ReplaceAllLiteralString(f.Text, "")) {
		return fmt.Sprintf("%s:%d: this line is a // comment, which neither YAML nor JSON allows; remove it, or begin it with #", f.Name, 1+strings.Count(f.Text[:at[0]], "\n"))
	}
	for i, mark := range copyPasteLeftovers {
		at := mark.pattern.FindStringIndex(f.Text)
		if at == nil {
			continue
		}
		// A Markdown fence often has prose around it, so the file may stay unreadable after the fence is removed.
		if with := namesIn(f.Text); with != namesIn(mark.pattern.ReplaceAllLiteralString(f.Text, mark.replacement)) || (i == 0 && with == namesIn("")) {
			return fmt.Sprintf("%s:%d: %s", f.Name, 1+strings.Count(f.Text[:at[0]], "\n"), mark.describe(f.Text[at[0]:at[1]]))
		}
	}
	return ""
}
