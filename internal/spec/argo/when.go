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
const hole = "\x00"

var conditionToken = regexp.MustCompile(`^\s*('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[\pL\d_.\x00]+|==|!=|=~|!~|>=|<=|&&|\|\||[-+*/%<>!(),])`)

type conditionParser struct {
	tokens []words
	err    error
}

// condition translates a `when`. If that is not possible, it reports the difference and returns a condition that is always
// true.
func (s *scope) condition(when located) cel {
	w := s.translate(when)
	if constant, ok := w.constant(); ok && strings.TrimSpace(constant) == "" {
		return always
	}
	result, err := parseCondition(w)
	if err != nil {
		s.noteBehaviorChange(when, fmt.Sprintf("the condition does not carry over, so the task always runs: %v", err))
		return always
	}
	if constant, err := evaluate(result); err == nil && (constant == "true" || constant == "false") {
		return map[string]cel{"true": always, "false": never}[constant]
	}
	return result
}

func parseCondition(w words) (cel, error) {
	var text string
	var values []cel
	for _, p := range w.compact() {
		if text += strings.ReplaceAll(p.literal, hole, ""); !p.isLiteral() {
			text, values = text+hole, append(values, p.value)
		}
	}
	p := &conditionParser{}
	for text = strings.TrimSpace(text); text != ""; {
		m := conditionToken.FindStringSubmatch(text)
		if m == nil {
			return cel{}, fmt.Errorf("it cannot be read from %.20q on", strings.ReplaceAll(text, hole, "{{}}"))
		}
		var token words
		for i, piece := range strings.Split(m[1], hole) {
			if i > 0 {
				token, values = append(token, part{value: values[0]}), values[1:]
			}
			token = append(token, part{literal: piece})
		}
		p.tokens, text = append(p.tokens, token.compact()), text[len(m[0]):]
	}
	result := p.level(0)
	if len(p.tokens) > 0 || (result.kind != boolKind && result.kind != dynamic) {
		p.fail()
	}
	return result, p.err
}

func (p *conditionParser) fail() cel {
	p.err, p.tokens = errors.New("it is no comparison of words, numbers and quoted texts"), nil
	return always
}

// accept consumes and returns the next token if it is one of the operators. Otherwise it returns "".
func (p *conditionParser) accept(operators ...string) string {
	if len(p.tokens) > 0 {
		if next, ok := p.tokens[0].constant(); ok && slices.Contains(operators, next) {
			p.tokens = p.tokens[1:]
			return next
		}
	}
	return ""
}

var conditionOperators = [][]string{{"||"}, {"&&"}, {"==", "!=", "<", "<=", ">", ">=", "=~", "!~", "in", "IN"}, {"+", "-"}, {"*", "/", "%"}}

func (p *conditionParser) level(operatorLevel int) cel {
	if operatorLevel == len(conditionOperators) {
		return p.operand()
	}
	left := p.level(operatorLevel + 1)
	for operator := p.accept(conditionOperators[operatorLevel]...); operator != ""; operator = p.accept(conditionOperators[operatorLevel]...) {
		switch right := p.level(operatorLevel + 1); operator {
		case "||":
			left = or(left, right)
		case "&&":
			left = and(left, right)
		case "=~":
			left = celf(boolKind, "§0.matches(§1)", left, right)
		case "!~":
			left = not(celf(boolKind, "§0.matches(§1)", left, right))
		case "in", "IN":
			left = binary(left.untyped(), "in", right, boolKind)
		case "%":
			left = binary(left, "-", binary(right, "*", celf(floatKind, "math.trunc(§0)", binary(left.float(), "/", right.float(), floatKind)), floatKind), floatKind)
		case "+", "-", "*", "/":
			if left.kind.isText() || right.kind.isText() {
				return p.fail()
			}
			left = binary(left, operator, right, floatKind)
		default:
			if maySpellTime(left) && maySpellTime(right) {
				left, right = celf(dynamic, "argo.word(§0)", left), celf(dynamic, "argo.word(§0)", right)
			}
			left = compare(left, operator, right)
		}
	}
	return left
}

// maySpellTime reports whether govaluate, Argo's parser of conditions, might read an operand as a time. It compares times
// as numbers, and not as strings.
func maySpellTime(operand cel) bool {
	if operand.kind != textKind {
		return false
	}
	word, err := evaluate(operand)
	read, _ := evaluate(celf(dynamic, "argo.word(§0)", operand)) // This fails only if the line above has failed.
	return err != nil || read != word
}

var (
	escaped  = regexp.MustCompile(`\\(.)`)
	bareWord = regexp.MustCompile(`^\pL[\pL\d_]*$`)
)

func (p *conditionParser) operand() cel {
	switch {
	case p.accept("!") != "":
		return not(p.operand())
	case p.accept("-") != "":
		return cel{"-" + p.operand().within(primary), floatKind, unaryLevel}
	case p.accept("(") != "":
		items := []cel{p.level(0)}
		for p.accept(",") != "" {
			items = append(items, p.level(0))
		}
		if p.accept(")") == "" {
			return p.fail()
		} else if len(items) > 1 {
			return listOf(items...)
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
		return token.cel()
	}
	return p.bare(token)
}

func (p *conditionParser) bare(token words) cel {
	word, isConstant := token.constant()
	number, err := strconv.ParseFloat(word, 64)
	switch value := token[0].value; {
	case len(token) == 1 && (value.kind == boolKind || value.kind == wordKind):
		return value
	case len(token) == 1 && !isConstant:
		return celf(dynamic, "scalar(§0)", value)
	case !isConstant:
		return celf(dynamic, "scalar(§0)", token.cel())
	case word == "true" || word == "false":
		return map[string]cel{"true": always, "false": never}[word]
	case bareWord.MatchString(word):
		return quoted(word)
	case err == nil:
		return double(number)
	}
	return p.fail()
}
