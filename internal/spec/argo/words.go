package argo

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/duopool/duopool/internal/spec/expr"
)

// words is a string from an Argo manifest, as a sequence of literal text and of the expressions that its {{tags}} were
// translated into.
type words []part

// part is a piece of a string: an expression if value is set, and otherwise literal text.
type part struct {
	literal string
	value   cel
	// list is set if value converts a list to JSON text. It is the expression for the list before that conversion.
	list cel
}

func literal(s string) words { return words{{literal: s}} }
func valued(c cel) words     { return words{{value: c}} }

func (p part) isLiteral() bool { return p.value.source == "" }

// compact joins neighbouring literals, and drops empty ones.
func (w words) compact() (joined words) {
	for _, p := range w {
		switch last := len(joined) - 1; {
		case p == part{}:
		case p.isLiteral() && last >= 0 && joined[last].isLiteral():
			joined[last].literal += p.literal
		default:
			joined = append(joined, p)
		}
	}
	return joined
}

// constant returns the text, if it has no expression.
func (w words) constant() (string, bool) {
	if w = w.compact(); len(w) == 0 {
		return "", true
	}
	return w[0].literal, len(w) == 1 && w[0].isLiteral()
}

// String returns the text, with its expressions in ${{ }}, for a field that takes a string.
func (w words) String() string {
	var out strings.Builder
	for _, p := range w.compact() {
		if p.isLiteral() {
			out.WriteString(escapeMarkers(p.literal))
		} else {
			out.WriteString(p.value.template())
		}
	}
	return out.String()
}

func escapeMarkers(s string) string {
	if !expr.Contains(s) {
		return s
	}
	return strings.ReplaceAll(s, "${{", quoted("${{").template())
}

// asValue returns the text for a field that takes any JSON value. In such a field a lone expression would keep its own type
// and lose the space around it, so it is rewritten to give the whole string.
func (w words) asValue() string {
	w = w.compact()
	spoken := slices.DeleteFunc(slices.Clone(w), func(p part) bool { return p.isLiteral() && strings.TrimSpace(p.literal) == "" })
	if len(spoken) == 1 && (!spoken[0].isLiteral() || strings.TrimSpace(spoken[0].literal) == "${{") {
		return w.cel().template()
	}
	return w.String()
}

// asCode returns the text for a script. Its expressions are wrapped in raw(), because Argo inserts values without quoting
// them.
func (w words) asCode() string {
	w = slices.Clone(w)
	for i, p := range w {
		if k := p.value.kind; !p.isLiteral() && !k.isNumber() && k != boolKind {
			w[i].value = celf(textKind, "raw(§0)", p.value)
		}
	}
	return w.String()
}

// cel returns an expression that gives the text.
func (w words) cel() cel {
	result := quoted("")
	for i, p := range w.compact() {
		next := quoted(p.literal)
		if !p.isLiteral() {
			next = p.value.text()
		}
		if i > 0 {
			next = binary(result, "+", next, textKind)
		}
		result = next
	}
	return result
}

var (
	// argoName matches the names that Argo treats as variables. Any other text in braces belongs to another tool, and is
	// left alone.
	argoName = regexp.MustCompile(`^((tasks|steps|inputs|outputs|workflow|cronworkflow|pod|node|item|lastRetry)\.|(item|retries)$)`)
	// nestedTag matches what follows the inner tag in a nested tag such as {{workflow.parameters.size-{{item}}}}.
	nestedTag = regexp.MustCompile(`^([-\w]*)\s*\}\}`)
)

// words translates Argo's {{tags}} in a string. As in Argo's util/template, a tag ends at the first }} after its {{. A tag
// that cannot be translated stays as text, and is reported.
func (s *scope) words(text string) (parts words, problems error) {
	for {
		before, rest, opened := strings.Cut(text, "{{")
		tag, after, closed := strings.Cut(rest, "}}")
		if !opened || !closed || !s.spend(1+len(tag)/bytesPerWork) {
			return append(parts, part{literal: text}).compact(), problems
		}
		translated, after, err := s.tag(tag, after)
		if err != nil {
			translated, problems = literal("{{"+tag+"}}"), errors.Join(problems, fmt.Errorf("{{%.80s}} is left as text: %w", tag, err))
		}
		for _, p := range translated {
			s.spend((len(p.literal) + len(p.value.source)) / bytesPerWork)
		}
		parts, text = slices.Concat(parts, literal(before), translated), after
	}
}

// tag translates the text between {{ and }}. textAfter is the text that follows the }}. A nested tag also consumes the
// start of textAfter, and rest is the part of textAfter that remains.
func (s *scope) tag(tag, textAfter string) (_ words, rest string, _ error) {
	if source, isExpression := strings.CutPrefix(strings.TrimSpace(tag), "="); isExpression {
		value, err := s.expression(source)
		filled := tagPart(value)
		if err == nil && s.fixing {
			text, err := evaluate(filled.value)
			return literal(text), textAfter, err
		}
		return words{filled}, textAfter, err
	}
	inner := strings.LastIndex(tag, "{{")
	switch name := strings.TrimSpace(tag); {
	case inner <= 0 && argoName.MatchString(name):
		translated, err := s.variable(name)
		return translated, textAfter, err
	case inner <= 0 || !argoName.MatchString(tag[inner+2:]):
		return literal("{{" + tag + "}}"), textAfter, nil
	}
	value, err := s.variable(tag[inner+2:])
	outer, end := strings.TrimLeft(tag[:inner], " "), nestedTag.FindStringSubmatch(textAfter)
	if err != nil || !argoName.MatchString(outer) {
		return slices.Concat(literal("{{"+tag[:inner]), value), textAfter, err
	}
	if end == nil {
		return nil, textAfter, errors.New("tags nest too deeply")
	}
	chosen, err := s.variableNamed(slices.Concat(literal(outer), value, literal(end[1])))
	if err != nil {
		return nil, textAfter, err
	}
	return chosen, textAfter[len(end[0]):], nil
}

// tagPart converts a value, which may be a list, a map or null, to the text that Argo would substitute.
func tagPart(value cel) part {
	switch value.kind {
	case listKind:
		return part{value: celf(textKind, "argo.text(§0)", value), list: value}
	case dynamic, textMapKind:
		return part{value: celf(textKind, "argo.text(§0)", value)}
	}
	return part{value: value}
}

var errNotConstant = errors.New("it must be known before the run")

// evaluate returns the value of an expression that reads no variable.
func evaluate(c cel) (string, error) {
	compiled, err := new(expr.Compiler).Compile(c.template(), func(expr.Ref, int) (expr.Type, error) { return 0, errNotConstant }, expr.Anything)
	if err != nil {
		return "", errNotConstant
	}
	return compiled.Render(nil, &expr.Usage{}, expr.AsIs)
}

// translate translates Argo's {{tags}} in a string field, and reports any that it cannot translate. A number or a boolean
// is read as its text.
func (s *scope) translate(value located) words {
	w, err := s.words(asText(value.raw))
	s.loseIf(value, err)
	return w
}

// constant returns a string with its {{tags}} replaced by their current values, for a field that takes no expression. Any
// parameter that the string reads is marked as fixed, so that a run must not change it.
func (s *scope) constant(value located) (string, bool) {
	text, err := s.constantText(asText(value.raw))
	s.loseIf(value, err)
	return text, err == nil
}

func (s *scope) constantText(text string) (string, error) {
	fixing := *s
	fixing.fixing = true
	w, err := fixing.words(text)
	if constant, ok := w.constant(); err == nil && ok {
		return constant, nil
	} else if err == nil {
		err = fmt.Errorf("%.80s does not carry over: %w", text, errNotConstant)
	}
	return text, err
}

var jsonString = regexp.MustCompile(`"(?:[^"\\]|\\.)*":?`)

// mapStrings replaces each string in compact JSON, including the keys, with the result of change.
func mapStrings(raw []byte, change func(s string, isKey bool) string) []byte {
	return jsonString.ReplaceAllFunc(raw, func(match []byte) []byte {
		token, isKey := strings.CutSuffix(string(match), ":")
		return append(encode(change(asText([]byte(token)), isKey)), match[len(token):]...)
	})
}
