// Package expr reads and evaluates text with ${{ }} expressions in it, which are CEL.
//
// Evaluation is a pure function of the given values, and its cost is bounded. That matters because a run's graph is
// computed again from its stored outputs after every restart, and must come out the same.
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

// ContainsExpression reports whether s has a ${{ }} expression in it.
func ContainsExpression(s string) bool { return strings.Contains(s, opening) }

// InterpolatedText is a compiled string that has ${{ }} expressions in it.
type InterpolatedText struct {
	// literals holds the plain text before, between and after the expressions, so it has one more item than expressions.
	literals    []string
	expressions []*compiledExpression
}

// splitAtExpressions returns the literal parts of s and the sources of the expressions between them.
func splitAtExpressions(s string) (literals, sources []string, err error) {
	for {
		before, rest, found := strings.Cut(s, opening)
		if literals = append(literals, before); !found {
			return literals, sources, nil
		}
		end := endOfExpression(rest)
		if end < 0 {
			return nil, nil, fmt.Errorf("%s%s has no closing }}; to write these characters as text, use ${{ '${{' }}", opening, text.SingleLine(rest, 40))
		}
		source := strings.TrimSpace(rest[:end])
		if source == "" {
			return nil, nil, errors.New("${{ }} is empty; put an expression in it")
		}
		sources, s = append(sources, source), rest[end+len(closing):]
	}
}

// endOfExpression returns the index of the }} that ends an expression, or -1. It skips any }} inside a string or a map
// literal.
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

// IsSingleExpression reports whether the text is one expression and nothing else. The value of such a text has the expression's type,
// which need not be string. Surrounding space is ignored, since YAML's block scalars end in a newline.
func (t *InterpolatedText) IsSingleExpression() bool {
	return len(t.expressions) == 1 && strings.TrimSpace(t.literals[0]+t.literals[1]) == ""
}

// Refs returns every reference to a variable, such as params.size, in the text's expressions.
func (t *InterpolatedText) Refs() []VariableRef {
	var refs []VariableRef
	for _, e := range t.expressions {
		refs = append(refs, e.refs...)
	}
	return refs
}

// Value returns the expression's value if the text is a single expression, and otherwise the rendered string.
func (t *InterpolatedText) Value(vars Vars, used *EvaluationCost) (Value, error) {
	if t.IsSingleExpression() {
		before := used.Cost
		value, err := t.expressions[0].eval(vars, used)
		// A value that the expression has only passed on takes no new memory, and has cost no steps.
		if steps := used.Cost - before; err == nil && steps > 1 {
			used.Bytes += min(steps, deepSize(value.val, steps)) * bytesPerElement
		}
		return value, err
	}
	s, err := t.Render(vars, used, AsIs)
	return String(s), err
}

// EscapeMode says whether values are escaped when they are put into a text.
type EscapeMode bool

// These are the two ways to put an expression's value into a text: unchanged, or escaped for the kubelet.
const (
	AsIs EscapeMode = false
	// ForKubelet escapes values so that the kubelet does not expand any $(NAME) in them.
	ForKubelet EscapeMode = true
)

// Render returns the text with each expression's value in its place.
func (t *InterpolatedText) Render(vars Vars, used *EvaluationCost, escaping EscapeMode) (string, error) {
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
			return "", e.addContextToError(err, vars)
		}
		literal := t.literals[i]
		if escaping == ForKubelet {
			literal, s = escapeUnclosedEnvRefs(literal), text.EscapeForKubelet(s)
		}
		out.WriteString(literal)
		out.WriteString(s)
	}
	out.WriteString(t.literals[len(t.expressions)])
	used.Bytes += out.Len()
	return out.String(), nil
}

// escapeUnclosedEnvRefs escapes any $ in a literal that could combine with the following value into a $(NAME) reference, as in
// the shell command $(cat ${{ file }}).
func escapeUnclosedEnvRefs(literal string) string {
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

// FirstUnquotedExpression returns the first expression that could inject code into a script, or "" if there is none. That is an expression
// whose value may be arbitrary text, and does not pass through the named quoting function or raw().
func (t *InterpolatedText) FirstUnquotedExpression(quoteFunction string) string {
	for _, e := range t.expressions {
		if !e.harmless && e.outermost != quoteFunction && e.outermost != raw {
			return e.String()
		}
	}
	return ""
}

// CheckEvaluableExpressions evaluates those expressions whose references are all known, and returns the first error.
func (t *InterpolatedText) CheckEvaluableExpressions(vars Vars, used *EvaluationCost, known func(VariableRef) bool) error {
	for _, e := range t.expressions {
		if slices.ContainsFunc(e.refs, func(ref VariableRef) bool { return !known(ref) }) {
			continue
		}
		if _, err := e.eval(vars, used); err != nil {
			return err
		}
	}
	return nil
}

// EvaluatesToString reports whether the text's value is a string. known is false if the type can be found only by evaluating the
// text.
func (t *InterpolatedText) EvaluatesToString() (isString, known bool) {
	if !t.IsSingleExpression() {
		return true, true
	}
	kind := t.expressions[0].result.Kind()
	return kind == types.StringKind || kind == types.TimestampKind || kind == types.DurationKind, kind != types.DynKind
}

// CanShortCircuit reports whether any expression has &&, || or a conditional, and so may skip a part of itself.
func (t *InterpolatedText) CanShortCircuit() bool {
	return slices.ContainsFunc(t.expressions, func(e *compiledExpression) bool { return e.branches })
}
