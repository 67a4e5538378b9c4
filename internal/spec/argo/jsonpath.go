package argo

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/parser"
)

// pathStep matches one step of a JSONPath: .name, ['name'], [3], [*], [1:3] or [?(condition)].
var pathStep = regexp.MustCompile(`^(?:\.([^.[\]*]+)|\.?\[\s*(?:'([^']*)'|"([^"]*)"|(-?\d+)|(-?\d*):(-?\d*)|\?\((.*?)\))\s*\]|\.?\[\*\])`)

// translateJSONPath translates a JSONPath query into CEL. The syntax is that of github.com/evilmonkeyinc/jsonpath.
func (t *exprTranslator) translateJSONPath(root celExpr, path string) celExpr {
	rest, ok := strings.CutPrefix(strings.TrimSpace(path), "$")
	if !ok {
		return t.fail("the JSONPath %q does not begin with $", path)
	}
	return t.translateJSONPathSteps(root, rest)
}

func (t *exprTranslator) translateJSONPathSteps(value celExpr, rest string) celExpr {
	if rest == "" {
		return value
	}
	m := pathStep.FindStringSubmatch(rest)
	if m == nil {
		return t.fail("the JSONPath step %q has no translation", rest)
	}
	number := func(digits string) celExpr {
		n, _ := strconv.Atoi(digits) // The pattern admits only numbers.
		return intLiteral(n)
	}
	switch rest = rest[len(m[0]):]; {
	case m[1] == "length":
		return t.translateJSONPathSteps(celFromPattern(intKind, "size(§0)", value), rest)
	case m[1]+m[2]+m[3] != "":
		return t.translateJSONPathSteps(value.field(m[1]+m[2]+m[3], dynamic), rest)
	case m[4] != "":
		return t.translateJSONPathSteps(indexExpr(value, number(m[4])), rest)
	case m[7] != "":
		tree, err := parser.Parse(strings.ReplaceAll(m[7], "@", "element"))
		if err != nil {
			return t.fail("the JSONPath filter %q has no translation", m[7])
		}
		element, condition := t.translateWithLocalVariable("element", dynamic, tree.Node)
		value = celFromPattern(listKind, "§0.filter(§1, §2)", value, element, condition)
	case strings.Contains(m[0], ":"):
		bounds := []celExpr{number(m[5])}
		if m[6] != "" {
			bounds = append(bounds, number(m[6]))
		}
		value = sliceExpr(value, bounds...)
	}
	// After a JSONPath selector that gives several values, such as [*], the rest of the path is evaluated on each of the
	// values. The exception is an index after a filter or a slice, which picks one of the values.
	if next := pathStep.FindStringSubmatch(rest); next == nil || (next[4] != "" && !strings.Contains(m[0], "*")) {
		return t.translateJSONPathSteps(value, rest)
	}
	t.depth++
	defer func() { t.depth-- }()
	element := variableExpr("x" + strconv.Itoa(t.depth))
	return celFromPattern(listKind, "§0.map(§1, §2)", value, element, t.translateJSONPathSteps(element, rest))
}
