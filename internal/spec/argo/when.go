package argo

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Argo substitutes the {{tags}} of a `when`, and then parses the result with the library govaluate, treating each unquoted
// word as a string (shouldExecute in workflow/controller/steps.go). So an unquoted tag is a number, a boolean or a string,
// depending on its value.

// tagMarker marks the place of an Argo {{tag}} in the text of a `when`.
const tagMarker = "\x00"

var conditionToken = regexp.MustCompile(`^\s*('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[\pL\d_.\x00]+|==|!=|=~|!~|>=|<=|&&|\|\||[-+*/%<>!(),])`)

type conditionParser struct {
	tokens []translatedText
	err    error
}

// translateWhen translates a `when`. If that is not possible, it reports the difference and returns a condition that is always
// true.
func (s *variableScope) translateWhen(when jsonWithPosition) celExpr {
	w := s.translateTagsInField(when)
	if constant, ok := w.asConstant(); ok && strings.TrimSpace(constant) == "" {
		return always
	}
	result, err := parseCondition(w)
	if err != nil {
		s.warnOfBehaviorChange(when, fmt.Sprintf("the condition does not carry over, so the task always runs: %v", err))
		return always
	}
	if constant, err := evaluateConstant(result); err == nil && (constant == "true" || constant == "false") {
		return map[string]celExpr{"true": always, "false": never}[constant]
	}
	return result
}

func parseCondition(w translatedText) (celExpr, error) {
	var text string
	var values []celExpr
	for _, p := range w.mergeLiterals() {
		if text += strings.ReplaceAll(p.literal, tagMarker, ""); !p.isLiteral() {
			text, values = text+tagMarker, append(values, p.value)
		}
	}
	p := &conditionParser{}
	for text = strings.TrimSpace(text); text != ""; {
		m := conditionToken.FindStringSubmatch(text)
		if m == nil {
			return celExpr{}, fmt.Errorf("it cannot be read from %.20q on", strings.ReplaceAll(text, tagMarker, "{{}}"))
		}
		var token translatedText
		for i, piece := range strings.Split(m[1], tagMarker) {
			if i > 0 {
				token, values = append(token, textPart{value: values[0]}), values[1:]
			}
			token = append(token, textPart{literal: piece})
		}
		p.tokens, text = append(p.tokens, token.mergeLiterals()), text[len(m[0]):]
	}
	result := p.parseBinaryOperators(0)
	if len(p.tokens) > 0 || (result.kind != boolKind && result.kind != dynamic) {
		p.fail()
	}
	return result, p.err
}

func (p *conditionParser) fail() celExpr {
	p.err, p.tokens = errors.New("it is no comparison of words, numbers and quoted texts"), nil
	return always
}

// acceptOperator consumes and returns the next token if it is one of the operators. Otherwise it returns "".
func (p *conditionParser) acceptOperator(operators ...string) string {
	if len(p.tokens) > 0 {
		if next, ok := p.tokens[0].asConstant(); ok && slices.Contains(operators, next) {
			p.tokens = p.tokens[1:]
			return next
		}
	}
	return ""
}

var conditionOperators = [][]string{{"||"}, {"&&"}, {"==", "!=", "<", "<=", ">", ">=", "=~", "!~", "in", "IN"}, {"+", "-"}, {"*", "/", "%"}}

func (p *conditionParser) parseBinaryOperators(operatorLevel int) celExpr {
	if operatorLevel == len(conditionOperators) {
		return p.parseOperand()
	}
	left := p.parseBinaryOperators(operatorLevel + 1)
	for operator := p.acceptOperator(conditionOperators[operatorLevel]...); operator != ""; operator = p.acceptOperator(conditionOperators[operatorLevel]...) {
		switch right := p.parseBinaryOperators(operatorLevel + 1); operator {
		case "||":
			left = or(left, right)
		case "&&":
			left = and(left, right)
		case "=~":
			left = celFromPattern(boolKind, "§0.matches(§1)", left, right)
		case "!~":
			left = not(celFromPattern(boolKind, "§0.matches(§1)", left, right))
		case "in", "IN":
			left = binaryExpr(left.wrapInCELDyn(), "in", right, boolKind)
		case "%":
			left = binaryExpr(left, "-", binaryExpr(right, "*", celFromPattern(floatKind, "math.trunc(§0)", binaryExpr(left.toDouble(), "/", right.toDouble(), floatKind)), floatKind), floatKind)
		case "+", "-", "*", "/":
			if left.kind.isText() || right.kind.isText() {
				return p.fail()
			}
			left = binaryExpr(left, operator, right, floatKind)
		default:
			if mayParseAsTime(left) && mayParseAsTime(right) {
				left, right = celFromPattern(dynamic, "argo.word(§0)", left), celFromPattern(dynamic, "argo.word(§0)", right)
			}
			left = comparisonExpr(left, operator, right)
		}
	}
	return left
}

// mayParseAsTime reports whether govaluate, Argo's parser of conditions, might read an operand as a time. It compares times
// as numbers, and not as strings.
func mayParseAsTime(operand celExpr) bool {
	if operand.kind != textKind {
		return false
	}
	word, err := evaluateConstant(operand)
	read, _ := evaluateConstant(celFromPattern(dynamic, "argo.word(§0)", operand)) // This fails only if the line above has failed.
	return err != nil || read != word
}

var (
	escaped  = regexp.MustCompile(`\\(.)`)
	bareWord = regexp.MustCompile(`^\pL[\pL\d_]*$`)
)

func (p *conditionParser) parseOperand() celExpr {
	switch {
	case p.acceptOperator("!") != "":
		return not(p.parseOperand())
	case p.acceptOperator("-") != "":
		return celExpr{"-" + p.parseOperand().parenthesizeIfLooser(primary), floatKind, unaryLevel}
	case p.acceptOperator("(") != "":
		items := []celExpr{p.parseBinaryOperators(0)}
		for p.acceptOperator(",") != "" {
			items = append(items, p.parseBinaryOperators(0))
		}
		if p.acceptOperator(")") == "" {
			return p.fail()
		} else if len(items) > 1 {
			return listLiteral(items...)
		}
		return items[0]
	case len(p.tokens) == 0:
		return p.fail()
	}
	token := slices.Clone(p.tokens[0])
	p.tokens = p.tokens[1:]
	if first, last := &token[0], &token[len(token)-1]; strings.HasPrefix(first.literal, "'") || strings.HasPrefix(first.literal, `"`) {
		first.literal = first.literal[1:]
		last.literal = last.literal[:len(last.literal)-1]
		for i := range token {
			token[i].literal = escaped.ReplaceAllString(token[i].literal, "$1")
		}
		return token.toCEL()
	}
	return p.parseUnquotedToken(token)
}

func (p *conditionParser) parseUnquotedToken(token translatedText) celExpr {
	word, isConstant := token.asConstant()
	number, err := strconv.ParseFloat(word, 64)
	switch value := token[0].value; {
	case len(token) == 1 && (value.kind == boolKind || value.kind == safeTextKind):
		return value
	case len(token) == 1 && !isConstant:
		return celFromPattern(dynamic, "scalar(§0)", value)
	case !isConstant:
		return celFromPattern(dynamic, "scalar(§0)", token.toCEL())
	case word == "true" || word == "false":
		return map[string]celExpr{"true": always, "false": never}[word]
	case bareWord.MatchString(word):
		return stringLiteral(word)
	case err == nil:
		return doubleLiteral(number)
	}
	return p.fail()
}
