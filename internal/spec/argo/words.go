package argo

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/duopool/duopool/internal/spec/expr"
)

// translatedText is a string from an Argo manifest, as a sequence of literal text and of the expressions that its {{tags}} were
// translated into.
type translatedText []textPart

// textPart is a piece of a string: an expression if value is set, and otherwise literal text.
type textPart struct {
	literal string
	value   celExpr
	// list is set if the expression `value` converts a list to JSON text. It is then the expression for the list itself.
	list celExpr
}

func literalText(s string) translatedText            { return translatedText{{literal: s}} }
func translatedTextFromCEL(c celExpr) translatedText { return translatedText{{value: c}} }

func (p textPart) isLiteral() bool { return p.value.source == "" }

// mergeLiterals joins neighbouring literals, and drops empty ones.
func (w translatedText) mergeLiterals() (joined translatedText) {
	for _, p := range w {
		switch last := len(joined) - 1; {
		case p == textPart{}:
		case p.isLiteral() && last >= 0 && joined[last].isLiteral():
			joined[last].literal += p.literal
		default:
			joined = append(joined, p)
		}
	}
	return joined
}

// asConstant returns the text, if it has no expression.
func (w translatedText) asConstant() (string, bool) {
	if w = w.mergeLiterals(); len(w) == 0 {
		return "", true
	}
	return w[0].literal, len(w) == 1 && w[0].isLiteral()
}

// String returns the text, with its expressions in ${{ }}, for a field that takes a string.
func (w translatedText) String() string {
	var out strings.Builder
	for _, p := range w.mergeLiterals() {
		if p.isLiteral() {
			out.WriteString(escapeLiteralDollarBraces(p.literal))
		} else {
			out.WriteString(p.value.asManifestExpression())
		}
	}
	return out.String()
}

func escapeLiteralDollarBraces(s string) string {
	if !expr.ContainsExpression(s) {
		return s
	}
	return strings.ReplaceAll(s, "${{", stringLiteral("${{").asManifestExpression())
}

// renderForJSONField returns the text for a field that takes any JSON value. In such a field a lone expression would keep its own type
// and lose the space around it, so it is rewritten to give the whole string.
func (w translatedText) renderForJSONField() string {
	w = w.mergeLiterals()
	spoken := slices.DeleteFunc(slices.Clone(w), func(p textPart) bool { return p.isLiteral() && strings.TrimSpace(p.literal) == "" })
	if len(spoken) == 1 && (!spoken[0].isLiteral() || strings.TrimSpace(spoken[0].literal) == "${{") {
		return w.toCEL().asManifestExpression()
	}
	return w.String()
}

// renderForScriptField returns the text for a script. Its expressions are wrapped in raw(), because Argo inserts values without quoting
// them.
func (w translatedText) renderForScriptField() string {
	w = slices.Clone(w)
	for i, p := range w {
		if k := p.value.kind; !p.isLiteral() && !k.isNumber() && k != boolKind {
			w[i].value = celFromPattern(textKind, "raw(§0)", p.value)
		}
	}
	return w.String()
}

// toCEL returns an expression that gives the text.
func (w translatedText) toCEL() celExpr {
	result := stringLiteral("")
	for i, p := range w.mergeLiterals() {
		next := stringLiteral(p.literal)
		if !p.isLiteral() {
			next = p.value.toText()
		}
		if i > 0 {
			next = binaryExpr(result, "+", next, textKind)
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

// translateTags translates Argo's {{tags}} in a string. As in Argo's util/template, a tag ends at the first }} after its {{. A tag
// that cannot be translated stays as text, and is reported.
func (s *variableScope) translateTags(text string) (parts translatedText, problems error) {
	for {
		before, rest, opened := strings.Cut(text, "{{")
		tag, after, closed := strings.Cut(rest, "}}")
		if !opened || !closed || !s.spendImportWorkBudget(1+len(tag)/bytesPerWork) {
			return append(parts, textPart{literal: text}).mergeLiterals(), problems
		}
		translated, after, err := s.translateTag(tag, after)
		if err != nil {
			translated, problems = literalText("{{"+tag+"}}"), errors.Join(problems, fmt.Errorf("{{%.80s}} is left as text: %w", tag, err))
		}
		for _, p := range translated {
			s.spendImportWorkBudget((len(p.literal) + len(p.value.source)) / bytesPerWork)
		}
		parts, text = slices.Concat(parts, literalText(before), translated), after
	}
}

// translateTag translates the text between {{ and }}. textAfter is the text that follows the }}. A nested tag also consumes the
// start of textAfter, and rest is the part of textAfter that remains.
func (s *variableScope) translateTag(tag, textAfter string) (_ translatedText, rest string, _ error) {
	if source, isExpression := strings.CutPrefix(strings.TrimSpace(tag), "="); isExpression {
		value, err := s.translateExpression(source)
		filled := formatAsArgoTagValue(value)
		if err == nil && s.wantsConstants {
			text, err := evaluateConstant(filled.value)
			return literalText(text), textAfter, err
		}
		return translatedText{filled}, textAfter, err
	}
	inner := strings.LastIndex(tag, "{{")
	switch name := strings.TrimSpace(tag); {
	case inner <= 0 && argoName.MatchString(name):
		translated, err := s.translateVariable(name)
		return translated, textAfter, err
	case inner <= 0 || !argoName.MatchString(tag[inner+2:]):
		return literalText("{{" + tag + "}}"), textAfter, nil
	}
	value, err := s.translateVariable(tag[inner+2:])
	outer, end := strings.TrimLeft(tag[:inner], " "), nestedTag.FindStringSubmatch(textAfter)
	if err != nil || !argoName.MatchString(outer) {
		return slices.Concat(literalText("{{"+tag[:inner]), value), textAfter, err
	}
	if end == nil {
		return nil, textAfter, errors.New("tags nest too deeply")
	}
	chosen, err := s.translateDynamicVariableName(slices.Concat(literalText(outer), value, literalText(end[1])))
	if err != nil {
		return nil, textAfter, err
	}
	return chosen, textAfter[len(end[0]):], nil
}

// formatAsArgoTagValue converts a value, which may be a list, a map or null, to the text that Argo would substitute.
func formatAsArgoTagValue(value celExpr) textPart {
	switch value.kind {
	case listKind:
		return textPart{value: celFromPattern(textKind, "argo.text(§0)", value), list: value}
	case dynamic, textMapKind:
		return textPart{value: celFromPattern(textKind, "argo.text(§0)", value)}
	}
	return textPart{value: value}
}

var errNotConstant = errors.New("it must be known before the run")

// evaluateConstant returns the value of an expression that reads no variable.
func evaluateConstant(c celExpr) (string, error) {
	compiled, err := new(expr.Compiler).Compile(c.asManifestExpression(), func(expr.VariableRef, int) (expr.StaticType, error) { return 0, errNotConstant }, expr.Anything)
	if err != nil {
		return "", errNotConstant
	}
	return compiled.Render(nil, &expr.EvaluationCost{}, expr.AsIs)
}

// translateTagsInField translates Argo's {{tags}} in a string field, and reports any that it cannot translate. A number or a boolean
// is read as its text.
func (s *variableScope) translateTagsInField(value jsonWithPosition) translatedText {
	w, err := s.translateTags(unquotedJSONText(value.raw))
	s.warnOfErrorAsBehaviorChange(value, err)
	return w
}

// readConstantField returns a string with its {{tags}} replaced by their current values, for a field that takes no expression. Any
// parameter that the string reads is marked as fixed, so that a run must not change it.
func (s *variableScope) readConstantField(value jsonWithPosition) (string, bool) {
	text, err := s.resolveTagsToConstant(unquotedJSONText(value.raw))
	s.warnOfErrorAsBehaviorChange(value, err)
	return text, err == nil
}

func (s *variableScope) resolveTagsToConstant(text string) (string, error) {
	fixing := *s
	fixing.wantsConstants = true
	w, err := fixing.translateTags(text)
	if constant, ok := w.asConstant(); err == nil && ok {
		return constant, nil
	} else if err == nil {
		err = fmt.Errorf("%.80s does not carry over: %w", text, errNotConstant)
	}
	return text, err
}

var jsonString = regexp.MustCompile(`"(?:[^"\\]|\\.)*":?`)

// replaceJSONStrings replaces each string in compact JSON, including the keys, with the result of change.
func replaceJSONStrings(raw []byte, change func(s string, isKey bool) string) []byte {
	return jsonString.ReplaceAllFunc(raw, func(match []byte) []byte {
		token, isKey := strings.CutSuffix(string(match), ":")
		return append(encodeJSON(change(unquotedJSONText([]byte(token)), isKey)), match[len(token):]...)
	})
}
