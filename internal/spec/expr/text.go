// Package expr reads and evaluates text with ${{ }} expressions in it, which are CEL.
//
// Evaluation is a pure function of the values given, and its cost is bounded. A run's graph is worked
// out again from its stored outputs after every restart, and must come out the same.
package expr

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/cel-go/common/types"

	"github.com/duopool/duopool/internal/text"
)

const opening, closing = "${{", "}}"

// Contains reports whether s has an expression in it.
func Contains(s string) bool { return strings.Contains(s, opening) }

// Text is a string that has expressions in it.
type Text struct {
	// literals has one more item than expressions: the text before, between and after them.
	literals    []string
	expressions []*expression
}

// split returns the literal parts of s and the sources of the expressions between them.
func split(s string) (literals, sources []string, err error) {
	for {
		before, rest, found := strings.Cut(s, opening)
		if literals = append(literals, before); !found {
			return literals, sources, nil
		}
		end := endOfExpression(rest)
		if end < 0 {
			return nil, nil, fmt.Errorf("%s%s has no closing }}; to write these characters as text, use ${{ '${{' }}", opening, text.Line(rest, 40))
		}
		source := strings.TrimSpace(rest[:end])
		if source == "" {
			return nil, nil, errors.New("${{ }} is empty; put an expression in it")
		}
		sources, s = append(sources, source), rest[end+len(closing):]
	}
}

// endOfExpression returns the index of the first }} that is in no string and closes no map, or -1.
func endOfExpression(s string) int {
	depth, quote, raw := 0, "", false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case quote != "" && c == '\\' && !raw:
			i++
		case quote != "":
			if strings.HasPrefix(s[i:], quote) {
				i, quote = i+len(quote)-1, ""
			}
		case c == '"' || c == '\'':
			quote, raw = string(c), i > 0 && (s[i-1] == 'r' || s[i-1] == 'R')
			if triple := strings.Repeat(quote, 3); strings.HasPrefix(s[i:], triple) {
				i, quote = i+2, triple
			}
		case c == '{':
			depth++
		case c == '}' && depth > 0:
			depth--
		case strings.HasPrefix(s[i:], closing):
			return i
		}
	}
	return -1
}

// Alone reports whether the text is one expression and nothing else, and so keeps its type. Space
// around it does not count, since YAML's block scalars end in a newline.
func (t *Text) Alone() bool {
	return len(t.expressions) == 1 && strings.TrimSpace(t.literals[0]+t.literals[1]) == ""
}

// Refs returns all that the expressions read.
func (t *Text) Refs() []Ref {
	var refs []Ref
	for _, e := range t.expressions {
		refs = append(refs, e.refs...)
	}
	return refs
}

// Value returns the value of an expression that is Alone, and otherwise the text.
func (t *Text) Value(vars Vars, used *Usage) (Value, error) {
	if t.Alone() {
		return t.expressions[0].eval(vars, used)
	}
	s, err := t.Render(vars, used, AsIs)
	return String(s), err
}

// Escaping says how values go into a text.
type Escaping bool

// The ways to put a value into a text.
const (
	AsIs Escaping = false
	// ForKubelet is for the fields in which the kubelet expands $(NAME). It keeps values out of that.
	ForKubelet Escaping = true
)

// Render returns the text with each expression's value in its place.
func (t *Text) Render(vars Vars, used *Usage, escaping Escaping) (string, error) {
	var out strings.Builder
	for i, e := range t.expressions {
		value, err := e.eval(vars, used)
		if err != nil {
			return "", err
		}
		s, err := value.Text()
		if err == nil && out.Len()+len(s) > maxBytes {
			err = errTooLarge
		}
		if err != nil {
			return "", e.explain(err, vars)
		}
		literal := t.literals[i]
		if escaping == ForKubelet {
			literal, s = closeReferences(literal), text.EscapeForKubelet(s)
		}
		out.WriteString(literal)
		out.WriteString(s)
	}
	out.WriteString(t.literals[len(t.expressions)])
	used.Bytes += out.Len()
	return out.String(), nil
}

// closeReferences escapes each $ of a literal that would begin a reference with the value after it,
// as in the shell's $(cat ${{ file }}).
func closeReferences(literal string) string {
	var out strings.Builder
	for i := 0; i < len(literal); i++ {
		rest := literal[i:]
		switch {
		case strings.HasPrefix(rest, "$$"):
			out.WriteString("$$")
			i++
		case rest == "$", strings.HasPrefix(rest, "$(") && !strings.Contains(rest, ")"):
			out.WriteString("$$")
		case strings.HasPrefix(rest, "$("):
			reference := rest[:strings.Index(rest, ")")+1]
			out.WriteString(reference)
			i += len(reference) - 1
		default:
			out.WriteByte(literal[i])
		}
	}
	return out.String()
}

// Unquoted returns the first expression whose value could be taken for code, or "": one that may be
// text of anybody's choosing and does not go through the quoting function.
func (t *Text) Unquoted(quoting string) string {
	for _, e := range t.expressions {
		if !e.harmless && e.outermost != quoting && e.outermost != raw {
			return e.String()
		}
	}
	return ""
}

// CheckKnown evaluates the expressions that read only what is known, and returns the first error.
func (t *Text) CheckKnown(vars Vars, used *Usage, known func(Ref) bool) error {
	for _, e := range t.expressions {
		if slices.ContainsFunc(e.refs, func(ref Ref) bool { return !known(ref) }) {
			continue
		}
		if _, err := e.eval(vars, used); err != nil {
			return err
		}
	}
	return nil
}

// GivesText reports whether the text's value is a string, as far as that is known before it is evaluated.
func (t *Text) GivesText() (is, known bool) {
	if !t.Alone() {
		return true, true
	}
	kind := t.expressions[0].result.Kind()
	return kind == types.StringKind || kind == types.TimestampKind || kind == types.DurationKind, kind != types.DynKind
}

// Branches reports whether any expression may leave a part of itself unevaluated.
func (t *Text) Branches() bool {
	return slices.ContainsFunc(t.expressions, func(e *expression) bool { return e.branches })
}
