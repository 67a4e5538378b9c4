package argo

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"

	"github.com/duopool/duopool/internal/spec/expr"
)

// translator converts one of Argo's expressions, which are in the language expr-lang, into CEL. It records the first error,
// and then continues with dummy values.
type translator struct {
	*scope
	// locals has the names that `let` binds. The key "#" is the innermost loop's element.
	locals map[string]cel
	err    error
}

func (s *scope) expression(source string) (cel, error) {
	tree, err := parser.Parse(source)
	if err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		return cel{}, errors.New(first)
	}
	t := &translator{scope: s, locals: map[string]cel{}}
	result := t.value(tree.Node)
	if t.err == nil {
		t.err = checkTypes(result)
	}
	return result, t.err
}

// checkTypes returns an error if CEL's checker refuses a translation, such as a string function applied to a number.
func checkTypes(c cel) error {
	_, err := new(expr.Compiler).Compile(c.template(), func(expr.Ref, int) (expr.Type, error) { return expr.Unknown, nil }, expr.Anything)
	if err != nil {
		return fmt.Errorf("its translation is not valid: %w", err)
	}
	return nil
}

func (t *translator) fail(format string, args ...any) cel {
	if t.err == nil {
		t.err = fmt.Errorf(format, args...)
	}
	return variable("null")
}

// value translates a node in a place where a loop's item that is a map must stay a map, and must not become JSON text. As
// in Argo, the values in that map are converted to text.
func (t *translator) value(n ast.Node) cel {
	if path, ok := t.pathOf(n); ok && len(path) == 1 && path[0] == "item" && t.loop != nil && t.loop.mayHoldMaps {
		return cel{"type(item) == map ? dyn(item.transformMap(key, value, escapeJSON(value))) : dyn(argo.text(item))", dynamic, choiceLevel}
	}
	return t.node(n)
}

func (t *translator) nodes(all []ast.Node) []cel {
	values := make([]cel, len(all))
	for i, n := range all {
		values[i] = t.node(n)
	}
	return values
}

func (t *translator) node(n ast.Node) cel {
	if path, ok := t.pathOf(n); ok {
		return t.variableAt(path)
	}
	if !t.spend(1) {
		return t.fail("it is too large")
	}
	switch n := n.(type) {
	case *ast.NilNode:
		return variable("null")
	case *ast.BoolNode:
		return map[bool]cel{true: always, false: never}[n.Value]
	case *ast.IntegerNode:
		return integer(n.Value)
	case *ast.FloatNode:
		return double(n.Value)
	case *ast.StringNode:
		return quoted(n.Value)
	case *ast.IdentifierNode:
		return t.locals[n.Value]
	case *ast.PointerNode:
		if element, ok := t.locals["#"+n.Name]; ok {
			return element
		}
	case *ast.ArrayNode:
		return listOf(t.nodes(n.Nodes)...)
	case *ast.MapNode:
		var entries []cel
		for _, entry := range n.Pairs {
			entries = append(entries, t.node(entry.(*ast.PairNode).Key).text(), t.value(entry.(*ast.PairNode).Value))
		}
		return mapOf(entries...)
	case *ast.ChainNode:
		return t.fallback(n, variable("null"))
	case *ast.MemberNode:
		return t.member(n)
	case *ast.SliceNode:
		return t.slice(n)
	case *ast.UnaryNode:
		return t.unary(n.Operator, t.node(n.Node))
	case *ast.BinaryNode:
		if n.Operator == "??" {
			return t.fallback(n.Left, t.node(n.Right))
		}
		return t.binary(t.node(n.Left), n.Operator, t.node(n.Right))
	case *ast.ConditionalNode:
		return choose(t.node(n.Cond), t.node(n.Exp1), t.node(n.Exp2))
	case *ast.VariableDeclaratorNode:
		value := t.node(n.Value)
		name, body := t.binding(n.Name, value.kind, n.Expr)
		return celf(body.kind, "cel.bind(§0, §1, §2)", name, value, body)
	case *ast.BuiltinNode:
		return t.call(n.Name, n.Arguments)
	case *ast.CallNode:
		if path, ok := t.pathOf(n.Callee); ok {
			return t.call(strings.Join(path, "."), n.Arguments)
		}
	}
	return t.fail("%s has no translation", n)
}

// binding translates the body of a loop or a `let`, with name bound to a new variable.
func (t *translator) binding(name string, k kind, body ast.Node) (local, translated cel) {
	outer := t.locals
	defer func() { t.locals = outer }()
	t.depth++
	local = cel{source: fmt.Sprint("x", t.depth), kind: k}
	t.locals = maps.Clone(outer)
	t.locals[name] = local
	if predicate, ok := body.(*ast.PredicateNode); ok {
		body = predicate.Node
	}
	translated = t.value(body)
	t.depth--
	return local, translated
}

// pathOf returns the names in a chain such as inputs.parameters["a-b"] that begins with one of Argo's variables.
func (t *translator) pathOf(n ast.Node) ([]string, bool) {
	switch n := n.(type) {
	case *ast.IdentifierNode:
		_, isLocal := t.locals[n.Value]
		return []string{n.Value}, !isLocal
	case *ast.MemberNode:
		if name, isName := n.Property.(*ast.StringNode); isName {
			path, ok := t.pathOf(n.Node)
			return append(path, name.Value), ok
		}
	}
	return nil, false
}

// variableAt translates the Argo variable whose name has the given parts. As in Argo's util/expand, a name such as
// workflow.parameters, which has other variables under it, stands for the map of those variables.
func (t *translator) variableAt(path []string) cel {
	name, names := strings.Join(path, "."), []string(nil)
	switch name {
	case "workflow.parameters":
		names = t.parameterNames()
	case "inputs.parameters":
		names = t.template.parameterNames()
	case "workflow.creationTimestamp":
		return t.fail("here %s is not a time, but a map of its parts", name)
	default:
		if t.wantsFiles && slices.Contains(path, "artifacts") {
			file, err := t.file(name)
			if err != nil || len(file.from) != 1 || file.from[0].isLiteral() || file.subPath != nil || file.external {
				return t.fail("%s is not simply a task's file", name)
			}
			return file.from[0].value
		}
		value, err := t.variable(name)
		if err != nil {
			return t.fail("%s: %w", name, err)
		}
		return value.cel()
	}
	all, err := t.mapOfVariables(name+".", names)
	if err != nil {
		return t.fail("%s: %w", name, err)
	}
	return all
}

// member translates a field access. A missing key gives null, as in expr-lang.
func (t *translator) member(n *ast.MemberNode) cel {
	of, key := t.node(n.Node), t.node(n.Property)
	found := celf(dynamic, "§0[?§1]", of, key)
	if name, ok := n.Property.(*ast.StringNode); ok {
		found = of.optional(name.Value)
	}
	switch {
	case of.kind == textMapKind:
		return celf(textKind, "§0.orValue('')", found)
	case key.kind.isText():
		return celf(dynamic, "§0.orValue(dyn(null))", found)
	}
	return index(of, key)
}

// index translates collection[i]. A negative index counts from the end.
func index(collection, i cel) cel {
	if i.kind == intKind && strings.HasPrefix(i.source, "-") {
		i = binary(celf(intKind, "size(§0)", collection), "+", i, intKind)
	}
	return celf(dynamic, "§0[§1]", collection, i)
}

func (t *translator) slice(n *ast.SliceNode) cel {
	bounds := []cel{integer(0)}
	if n.From != nil {
		bounds[0] = t.node(n.From)
	}
	if n.To != nil {
		bounds = append(bounds, t.node(n.To))
	}
	return sliced(t.node(n.Node), bounds...)
}

// sliced translates a slice of a list or a string. With only one bound, the slice runs to the end.
func sliced(listOrString cel, bounds ...cel) cel {
	k := listOrString.kind
	if k == wordKind {
		k = textKind
	}
	if len(bounds) == 1 {
		return celf(k, "argo.slice(§0, §1)", listOrString, bounds[0].integer())
	}
	return celf(k, "argo.slice(§0, §1, §2)", listOrString, bounds[0].integer(), bounds[1].integer())
}

// fallback translates a ?? b, where a may be missing or null.
func (t *translator) fallback(n ast.Node, otherwise cel) cel {
	if chain, ok := n.(*ast.ChainNode); ok {
		n = chain.Node
	}
	if path, ok := t.pathOf(n); ok {
		name := strings.Join(path, ".")
		if output, ok := t.optionalOutput(name); ok {
			return celf(map[bool]kind{true: textKind}[otherwise.kind.isText()], "§0.orValue(§1)", output, otherwise)
		}
		missingInput := len(path) == 3 && path[0] == "inputs" && path[1] == "parameters" && t.inputs[path[2]] == nil
		if len(path) == 2 && path[0] == "item" && t.loop != nil {
			return choose(binary(quoted(path[1]), "in", variable("item"), boolKind), t.node(n), otherwise)
		} else if missingInput {
			return otherwise
		}
		return t.node(n)
	}
	return celf(dynamic, "cel.bind(found, §0.orValue(null), found == null ? dyn(§1) : found)", t.optional(n), otherwise)
}

func (t *translator) optional(n ast.Node) cel {
	member, isMember := n.(*ast.MemberNode)
	if _, isVariable := t.pathOf(n); !isMember || isVariable {
		return celf(dynamic, "optional.of(dyn(§0))", t.node(n))
	}
	return celf(dynamic, "§0[?§1]", t.optional(member.Node), t.node(member.Property))
}

func (t *translator) unary(operator string, operand cel) cel {
	switch operator {
	case "!", "not":
		return not(operand)
	case "-":
		return cel{"-" + operand.within(primary), operand.kind, unaryLevel}
	}
	return operand
}

func (t *translator) binary(left cel, operator string, right cel) cel {
	methods := map[string]string{"matches": "matches", "contains": "contains", "startsWith": "startsWith", "endsWith": "endsWith"}
	switch operator {
	case "&&", "and":
		return and(left, right)
	case "||", "or":
		return or(left, right)
	case "==", "!=", "<", "<=", ">", ">=":
		return compare(left, operator, right)
	case "in":
		return binary(left.untyped(), operator, right, boolKind)
	case "+", "-", "*":
		return arithmetic(left, operator, right)
	case "/":
		return binary(left.float(), operator, right.float(), floatKind)
	case "%":
		return binary(left, operator, right, intKind)
	case "..":
		return celf(listKind, "lists.range(math.greatest(§0, 0)).map(i, §1)", binary(binary(right, "-", left, intKind), "+", integer(1), intKind), binary(variable("i"), "+", left, intKind))
	}
	if method := methods[operator]; method != "" {
		return celf(boolKind, "§0."+method+"(§1)", left, right)
	}
	return t.fail("the operator %s has no translation", operator)
}

func compare(left cel, operator string, right cel) cel {
	if left.kind != right.kind && (!left.kind.isText() || !right.kind.isText()) && right.kind != dynamic || right.source == "null" {
		left = left.untyped()
	}
	return binary(left, operator, right, boolKind)
}

// arithmetic translates +, - or *. If the operands may be different kinds of number, it converts them or wraps them in
// dyn(), since CEL's type checker does not mix ints and doubles.
func arithmetic(left cel, operator string, right cel) cel {
	kinds := []kind{left.kind, right.kind}
	switch {
	case left.kind.isText() || right.kind.isText():
		return binary(left, operator, right, textKind)
	case left.kind == intKind && right.kind == intKind, slices.Contains(kinds, listKind):
		return binary(left, operator, right, max(left.kind, right.kind))
	case slices.Contains(kinds, floatKind):
		return binary(left.float(), operator, right.float(), floatKind)
	}
	return binary(left.untyped(), operator, right.untyped(), dynamic)
}
