package argo

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// celValueKind is the type of a CEL expression's value, as far as it is known during the import.
type celValueKind uint8

const (
	dynamic celValueKind = iota
	textKind
	// safeTextKind is text that can never be read as a number, a boolean or code. A task's phase is an example.
	safeTextKind
	intKind
	floatKind
	boolKind
	listKind
	timeKind
	// textMapKind is a map of strings, in which a missing key reads as an empty string.
	textMapKind
)

func (k celValueKind) isText() bool   { return k == textKind || k == safeTextKind }
func (k celValueKind) isNumber() bool { return k == intKind || k == floatKind }

// operatorPrecedence is how tightly an expression's outermost operator binds.
type operatorPrecedence uint8

const (
	primary operatorPrecedence = iota
	unaryLevel
	productLevel
	sumLevel
	relationLevel
	andLevel
	orLevel
	choiceLevel
)

// celExpr is a CEL expression as source text, with its type and the precedence of its outermost operator.
type celExpr struct {
	source string
	kind   celValueKind
	level  operatorPrecedence
}

var (
	always = celExpr{source: "true", kind: boolKind}
	never  = celExpr{source: "false", kind: boolKind}
)

func (c celExpr) String() string { return c.source }

// parenthesizeIfLooser returns the expression's text, in parentheses if its outermost operator binds less tightly than the
// precedence `loosest`.
func (c celExpr) parenthesizeIfLooser(loosest operatorPrecedence) string {
	if c.level > loosest {
		return "(" + c.source + ")"
	}
	return c.source
}

func (c celExpr) withKind(k celValueKind) celExpr { return celExpr{c.source, k, c.level} }

// asManifestExpression returns the expression inside ${{ }}, as it is written in a manifest.
func (c celExpr) asManifestExpression() string { return "${{ " + c.source + " }}" }

// celFromPattern builds an expression from a pattern, in which §0, §1 and so on stand for the arguments. The result is never put in
// parentheses later, so the pattern must be a function call, or something that binds as tightly.
func celFromPattern(k celValueKind, pattern string, args ...celExpr) celExpr {
	return celExpr{kind: k, source: argumentMarker.ReplaceAllStringFunc(pattern, func(marker string) string {
		number := strings.TrimLeft(marker, "§")
		arg, after := args[number[0]-'0'], number[1:]
		if after != "" {
			return arg.parenthesizeIfLooser(primary) + after
		}
		return arg.source
	})}
}

// argumentMarker matches §0, §1 and so on, which stand for the arguments in a pattern for celFromPattern. If a dot or a bracket
// follows the marker, the argument that replaces it may need parentheses.
var argumentMarker = regexp.MustCompile(`§[0-9][.[]?`)

func stringLiteral(s string) celExpr {
	inner := strconv.Quote(s)
	inner = strings.NewReplacer(`\\`, `\\`, `\"`, `"`, `'`, `\'`).Replace(inner[1 : len(inner)-1])
	return celExpr{source: "'" + inner + "'", kind: textKind}
}

func intLiteral(n int) celExpr {
	if n < 0 {
		return celExpr{strconv.Itoa(n), intKind, unaryLevel}
	}
	return celExpr{source: strconv.Itoa(n), kind: intKind}
}

func doubleLiteral(x float64) celExpr {
	source := strconv.FormatFloat(x, 'g', -1, 64)
	if !strings.ContainsAny(source, ".e") {
		source += ".0"
	}
	return celExpr{source, floatKind, map[bool]operatorPrecedence{true: unaryLevel}[x < 0]}
}

func listLiteral(items ...celExpr) celExpr {
	sources := make([]string, len(items))
	for i, item := range items {
		sources[i] = item.source
	}
	return celExpr{source: "[" + strings.Join(sources, ", ") + "]", kind: listKind}
}

// mapLiteral builds a map literal from alternating keys and values.
func mapLiteral(entries ...celExpr) celExpr {
	var sources []string
	for entry := range slices.Chunk(entries, 2) {
		sources = append(sources, entry[0].source+": "+entry[1].source)
	}
	return celExpr{source: "{" + strings.Join(sources, ", ") + "}"}
}

var (
	identifier = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	reserved   = strings.Fields("as break const continue else false for function if import in let loop namespace null package return true var void while")
)

func (c celExpr) field(name string, k celValueKind) celExpr { return c.selectFieldOrIndex(name, "", k) }

// optionalField selects a field that may be missing.
func (c celExpr) optionalField(name string) celExpr { return c.selectFieldOrIndex(name, "?", dynamic) }

func (c celExpr) selectFieldOrIndex(name, optionalMark string, k celValueKind) celExpr {
	if identifier.MatchString(name) && !slices.Contains(reserved, name) {
		return celExpr{source: c.parenthesizeIfLooser(primary) + "." + optionalMark + name, kind: k}
	}
	return celExpr{source: c.parenthesizeIfLooser(primary) + "[" + optionalMark + stringLiteral(name).source + "]", kind: k}
}

func variableExpr(name string) celExpr { return celExpr{source: name} }

var operatorLevels = map[string]operatorPrecedence{"*": productLevel, "/": productLevel, "%": productLevel, "+": sumLevel, "-": sumLevel, "&&": andLevel, "||": orLevel}

func binaryExpr(left celExpr, operator string, right celExpr, k celValueKind) celExpr {
	own, known := operatorLevels[operator]
	switch {
	case !known:
		return celExpr{left.parenthesizeIfLooser(sumLevel) + " " + operator + " " + right.parenthesizeIfLooser(sumLevel), k, relationLevel}
	case own >= andLevel:
		return celExpr{left.parenthesizeIfLooser(own) + " " + operator + " " + right.parenthesizeIfLooser(own), k, own}
	}
	return celExpr{left.parenthesizeIfLooser(own) + " " + operator + " " + right.parenthesizeIfLooser(own-1), k, own}
}

// and joins conditions with &&, and simplifies away the terms that are constant. The functions or, not and ternaryExpr
// simplify constants too.
func and(terms ...celExpr) celExpr { return joinConditions("&&", always, never, terms) }
func or(terms ...celExpr) celExpr  { return joinConditions("||", never, always, terms) }

func joinConditions(operator string, neutral, decisive celExpr, terms []celExpr) celExpr {
	var kept []celExpr
	seen := map[celExpr]bool{neutral: true}
	for _, term := range terms {
		if term == decisive {
			return decisive
		}
		if !seen[term] {
			kept, seen[term] = append(kept, term), true
		}
	}
	if len(kept) <= 1 {
		return append(kept, neutral)[0]
	}
	level, sources := operatorLevels[operator], make([]string, len(kept))
	for i, term := range kept {
		sources[i] = term.parenthesizeIfLooser(level)
	}
	return celExpr{strings.Join(sources, " "+operator+" "), boolKind, level}
}

var simpleEquality = regexp.MustCompile(`^([^ ]+) == ('\w*')$`)

func not(c celExpr) celExpr {
	switch {
	case c == always:
		return never
	case c == never:
		return always
	case c.level == relationLevel && simpleEquality.MatchString(c.source):
		return celExpr{simpleEquality.ReplaceAllString(c.source, "$1 != $2"), boolKind, relationLevel}
	}
	return celExpr{"!" + c.parenthesizeIfLooser(primary), boolKind, unaryLevel}
}

func ternaryExpr(condition, yes, no celExpr) celExpr {
	switch condition {
	case always:
		return yes
	case never:
		return no
	}
	k := yes.kind
	if yes.kind.isText() && no.kind.isText() {
		k = textKind
	} else if yes.kind != no.kind {
		k, yes, no = dynamic, yes.wrapInCELDyn(), no.wrapInCELDyn()
	}
	return celExpr{condition.parenthesizeIfLooser(orLevel) + " ? " + yes.parenthesizeIfLooser(orLevel) + " : " + no.source, k, choiceLevel}
}

// wrapInCELDyn wraps an expression in dyn(), which hides its type from CEL's type checker. The checker refuses some combinations
// of types that Argo accepts.
func (c celExpr) wrapInCELDyn() celExpr {
	if c.kind == dynamic {
		return c
	}
	return celFromPattern(dynamic, "dyn(§0)", c)
}

func (c celExpr) toText() celExpr {
	if c.kind.isText() {
		return c
	}
	return celFromPattern(textKind, "toText(§0)", c)
}

// toGoFormattedText converts a value to text as Argo does with Go's %v.
func (c celExpr) toGoFormattedText() celExpr {
	if c.kind.isText() || c.kind == intKind || c.kind == boolKind {
		return c.toText()
	}
	return celFromPattern(textKind, "argo.string(§0)", c)
}

// toInt converts a value for a place where CEL's checker requires an int.
func (c celExpr) toInt() celExpr {
	if c.kind == intKind {
		return c
	}
	return celFromPattern(intKind, "int(§0)", c)
}

func (c celExpr) toDouble() celExpr {
	if n, err := strconv.Atoi(c.source); err == nil {
		return doubleLiteral(float64(n))
	}
	if c.kind == floatKind {
		return c
	}
	return celFromPattern(floatKind, "double(§0)", c)
}
