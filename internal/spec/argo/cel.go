package argo

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// kind is what is known of a value's type.
type kind uint8

const (
	dynamic kind = iota
	textKind
	// safeTextKind is text that can never be read as a number, a boolean or code. A task's phase is an example.
	wordKind
	intKind
	floatKind
	boolKind
	listKind
	timeKind
	// textMapKind is a map of strings, in which a missing key reads as an empty string.
	textMapKind
)

func (k kind) isText() bool   { return k == textKind || k == wordKind }
func (k kind) isNumber() bool { return k == intKind || k == floatKind }

// precedence is how tightly an expression's outermost operator binds.
type precedence uint8

const (
	primary precedence = iota
	unaryLevel
	productLevel
	sumLevel
	relationLevel
	andLevel
	orLevel
	choiceLevel
)

// cel is a CEL expression as source text, with its type and the precedence of its outermost operator.
type cel struct {
	source string
	kind   kind
	level  precedence
}

var (
	always = cel{source: "true", kind: boolKind}
	never  = cel{source: "false", kind: boolKind}
)

func (c cel) String() string { return c.source }

// within returns the source, in parentheses if its precedence is lower than loosest.
func (c cel) within(loosest precedence) string {
	if c.level > loosest {
		return "(" + c.source + ")"
	}
	return c.source
}

func (c cel) as(k kind) cel { return cel{c.source, k, c.level} }

// template returns the expression inside ${{ }}, as it is written in a manifest.
func (c cel) template() string { return "${{ " + c.source + " }}" }

// celf builds an expression from a pattern, in which §0, §1 and so on stand for the arguments. The result is never put in
// parentheses later, so the pattern must be a function call, or something that binds as tightly.
func celf(k kind, pattern string, args ...cel) cel {
	return cel{kind: k, source: markers.ReplaceAllStringFunc(pattern, func(marker string) string {
		number := strings.TrimLeft(marker, "§")
		arg, after := args[number[0]-'0'], number[1:]
		if after != "" {
			return arg.within(primary) + after
		}
		return arg.source
	})}
}

// markers matches §0, §1 and so on in a pattern for formatCEL. If a dot or a bracket follows the marker, the argument that
// replaces it may need parentheses.
var markers = regexp.MustCompile(`§[0-9][.[]?`)

func quoted(s string) cel {
	inner := strconv.Quote(s)
	inner = strings.NewReplacer(`\\`, `\\`, `\"`, `"`, `'`, `\'`).Replace(inner[1 : len(inner)-1])
	return cel{source: "'" + inner + "'", kind: textKind}
}

func integer(n int) cel {
	if n < 0 {
		return cel{strconv.Itoa(n), intKind, unaryLevel}
	}
	return cel{source: strconv.Itoa(n), kind: intKind}
}

func double(x float64) cel {
	source := strconv.FormatFloat(x, 'g', -1, 64)
	if !strings.ContainsAny(source, ".e") {
		source += ".0"
	}
	return cel{source, floatKind, map[bool]precedence{true: unaryLevel}[x < 0]}
}

func listOf(items ...cel) cel {
	sources := make([]string, len(items))
	for i, item := range items {
		sources[i] = item.source
	}
	return cel{source: "[" + strings.Join(sources, ", ") + "]", kind: listKind}
}

// mapOf builds a map literal from alternating keys and values.
func mapOf(entries ...cel) cel {
	var sources []string
	for entry := range slices.Chunk(entries, 2) {
		sources = append(sources, entry[0].source+": "+entry[1].source)
	}
	return cel{source: "{" + strings.Join(sources, ", ") + "}"}
}

var (
	identifier = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	reserved   = strings.Fields("as break const continue else false for function if import in let loop namespace null package return true var void while")
)

func (c cel) field(name string, k kind) cel { return c.step(name, "", k) }

// optional selects a field that may be missing.
func (c cel) optional(name string) cel { return c.step(name, "?", dynamic) }

func (c cel) step(name, optionalMark string, k kind) cel {
	if identifier.MatchString(name) && !slices.Contains(reserved, name) {
		return cel{source: c.within(primary) + "." + optionalMark + name, kind: k}
	}
	return cel{source: c.within(primary) + "[" + optionalMark + quoted(name).source + "]", kind: k}
}

func variable(name string) cel { return cel{source: name} }

var operatorLevels = map[string]precedence{"*": productLevel, "/": productLevel, "%": productLevel, "+": sumLevel, "-": sumLevel, "&&": andLevel, "||": orLevel}

func binary(left cel, operator string, right cel, k kind) cel {
	own, known := operatorLevels[operator]
	switch {
	case !known:
		return cel{left.within(sumLevel) + " " + operator + " " + right.within(sumLevel), k, relationLevel}
	case own >= andLevel:
		return cel{left.within(own) + " " + operator + " " + right.within(own), k, own}
	}
	return cel{left.within(own) + " " + operator + " " + right.within(own-1), k, own}
}

// and joins conditions with &&, and simplifies away the terms that are constant. The functions or, not and ternaryExpr
// simplify constants too.
func and(terms ...cel) cel { return join("&&", always, never, terms) }
func or(terms ...cel) cel  { return join("||", never, always, terms) }

func join(operator string, neutral, decisive cel, terms []cel) cel {
	result := neutral
	for i, term := range terms {
		switch {
		case term == decisive:
			return decisive
		case term == neutral || slices.Contains(terms[:i], term):
		case result == neutral:
			result = term
		default:
			result = binary(result, operator, term, boolKind)
		}
	}
	return result
}

var simpleEquality = regexp.MustCompile(`^([^ ]+) == ('\w*')$`)

func not(c cel) cel {
	switch {
	case c == always:
		return never
	case c == never:
		return always
	case c.level == relationLevel && simpleEquality.MatchString(c.source):
		return cel{simpleEquality.ReplaceAllString(c.source, "$1 != $2"), boolKind, relationLevel}
	}
	return cel{"!" + c.within(primary), boolKind, unaryLevel}
}

func choose(condition, yes, no cel) cel {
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
		k, yes, no = dynamic, yes.untyped(), no.untyped()
	}
	return cel{condition.within(orLevel) + " ? " + yes.within(orLevel) + " : " + no.source, k, choiceLevel}
}

// untyped wraps an expression in dyn(), which hides its type from CEL's type checker. The checker refuses some combinations
// of types that Argo accepts.
func (c cel) untyped() cel {
	if c.kind == dynamic {
		return c
	}
	return celf(dynamic, "dyn(§0)", c)
}

func (c cel) text() cel {
	if c.kind.isText() {
		return c
	}
	return celf(textKind, "toText(§0)", c)
}

// printed converts a value to text as Argo does with Go's %v.
func (c cel) printed() cel {
	if c.kind.isText() || c.kind == intKind || c.kind == boolKind {
		return c.text()
	}
	return celf(textKind, "argo.string(§0)", c)
}

// integer converts a value for a place where CEL's checker requires an int.
func (c cel) integer() cel {
	if c.kind == intKind {
		return c
	}
	return celf(intKind, "int(§0)", c)
}

func (c cel) float() cel {
	if n, err := strconv.Atoi(c.source); err == nil {
		return double(float64(n))
	}
	if c.kind == floatKind {
		return c
	}
	return celf(floatKind, "double(§0)", c)
}
