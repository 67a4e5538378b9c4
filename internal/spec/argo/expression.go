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

// exprTranslator converts one of Argo's expressions, which are in the language expr-lang, into CEL. It records the first error,
// and then continues with dummy values.
type exprTranslator struct {
	*variableScope
	// locals has the local variables that expr-lang's `let` defines, by name. The key "#" is the current element in the
	// innermost call of a function such as filter or map.
	locals map[string]celExpr
	err    error
}

func (s *variableScope) translateExpression(source string) (celExpr, error) {
	tree, err := parser.Parse(source)
	if err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		return celExpr{}, errors.New(first)
	}
	t := &exprTranslator{variableScope: s, locals: map[string]celExpr{}}
	result := t.translateKeepingItemAsMap(tree.Node)
	if t.err == nil {
		t.err = checkTypes(result)
	}
	return result, t.err
}

// checkTypes returns an error if CEL's checker refuses a translation, such as a string function applied to a number.
func checkTypes(c celExpr) error {
	_, err := new(expr.Compiler).Compile(c.asManifestExpression(), func(expr.VariableRef, int) (expr.StaticType, error) { return expr.Unknown, nil }, expr.Anything)
	if err != nil {
		return fmt.Errorf("its translation is not valid: %w", err)
	}
	return nil
}

func (t *exprTranslator) fail(format string, args ...any) celExpr {
	if t.err == nil {
		t.err = fmt.Errorf(format, args...)
	}
	return variableExpr("null")
}

// translateKeepingItemAsMap is like translateNode, except for the variable `item` of an Argo loop. If the item is a map, it
// stays a map and does not become JSON text. As in Argo, the values in that map are converted to text.
func (t *exprTranslator) translateKeepingItemAsMap(n ast.Node) celExpr {
	if path, ok := t.variablePathOf(n); ok && len(path) == 1 && path[0] == "item" && t.loop != nil && t.loop.mayHoldMaps {
		return celExpr{"type(item) == map ? dyn(item.transformMap(key, value, escapeJSON(value))) : dyn(argo.text(item))", dynamic, choiceLevel}
	}
	return t.translateNode(n)
}

func (t *exprTranslator) translateNodes(all []ast.Node) []celExpr {
	values := make([]celExpr, len(all))
	for i, n := range all {
		values[i] = t.translateNode(n)
	}
	return values
}

func (t *exprTranslator) translateNode(n ast.Node) celExpr {
	if path, ok := t.variablePathOf(n); ok {
		return t.translateVariableAt(path)
	}
	if !t.spendImportWorkBudget(1) {
		return t.fail("it is too large")
	}
	switch n := n.(type) {
	case *ast.NilNode:
		return variableExpr("null")
	case *ast.BoolNode:
		return map[bool]celExpr{true: always, false: never}[n.Value]
	case *ast.IntegerNode:
		return intLiteral(n.Value)
	case *ast.FloatNode:
		return doubleLiteral(n.Value)
	case *ast.StringNode:
		return stringLiteral(n.Value)
	case *ast.IdentifierNode:
		return t.locals[n.Value]
	case *ast.PointerNode:
		if element, ok := t.locals["#"+n.Name]; ok {
			return element
		}
	case *ast.ArrayNode:
		return listLiteral(t.translateNodes(n.Nodes)...)
	case *ast.MapNode:
		var entries []celExpr
		for _, entry := range n.Pairs {
			entries = append(entries, t.translateNode(entry.(*ast.PairNode).Key).toText(), t.translateKeepingItemAsMap(entry.(*ast.PairNode).Value))
		}
		return mapLiteral(entries...)
	case *ast.ChainNode:
		return t.translateNullCoalescing(n, variableExpr("null"))
	case *ast.MemberNode:
		return t.translateMember(n)
	case *ast.SliceNode:
		return t.translateSlice(n)
	case *ast.UnaryNode:
		return t.translateUnary(n.Operator, t.translateNode(n.Node))
	case *ast.BinaryNode:
		if n.Operator == "??" {
			return t.translateNullCoalescing(n.Left, t.translateNode(n.Right))
		}
		return t.translateBinary(t.translateNode(n.Left), n.Operator, t.translateNode(n.Right))
	case *ast.ConditionalNode:
		return ternaryExpr(t.translateNode(n.Cond), t.translateNode(n.Exp1), t.translateNode(n.Exp2))
	case *ast.VariableDeclaratorNode:
		value := t.translateNode(n.Value)
		name, body := t.translateWithLocalVariable(n.Name, value.kind, n.Expr)
		return celFromPattern(body.kind, "cel.bind(§0, §1, §2)", name, value, body)
	case *ast.BuiltinNode:
		return t.translateFunctionCall(n.Name, n.Arguments)
	case *ast.CallNode:
		if path, ok := t.variablePathOf(n.Callee); ok {
			return t.translateFunctionCall(strings.Join(path, "."), n.Arguments)
		}
	}
	return t.fail("%s has no translation", n)
}

// translateWithLocalVariable translates the body of a `let`, or of a function such as filter or map, in which `name` is a local
// variable. It also returns the CEL variable that replaces that name.
func (t *exprTranslator) translateWithLocalVariable(name string, k celValueKind, body ast.Node) (local, translated celExpr) {
	outer := t.locals
	defer func() { t.locals = outer }()
	t.depth++
	local = celExpr{source: fmt.Sprint("x", t.depth), kind: k}
	t.locals = maps.Clone(outer)
	t.locals[name] = local
	if predicate, ok := body.(*ast.PredicateNode); ok {
		body = predicate.Node
	}
	translated = t.translateKeepingItemAsMap(body)
	t.depth--
	return local, translated
}

// variablePathOf returns the names in a chain such as inputs.parameters["a-b"] that begins with one of Argo's variables.
func (t *exprTranslator) variablePathOf(n ast.Node) ([]string, bool) {
	switch n := n.(type) {
	case *ast.IdentifierNode:
		_, isLocal := t.locals[n.Value]
		return []string{n.Value}, !isLocal
	case *ast.MemberNode:
		if name, isName := n.Property.(*ast.StringNode); isName {
			path, ok := t.variablePathOf(n.Node)
			return append(path, name.Value), ok
		}
	}
	return nil, false
}

// translateVariableAt translates the Argo variable whose name has the given parts. As in Argo's util/expand, a name such as
// workflow.parameters, which has other variables under it, stands for the map of those variables.
func (t *exprTranslator) translateVariableAt(path []string) celExpr {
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
			file, err := t.translateArtifactVariable(name)
			if err != nil || len(file.from) != 1 || file.from[0].isLiteral() || file.subPath != nil || file.external {
				return t.fail("%s is not simply a task's file", name)
			}
			return file.from[0].value
		}
		value, err := t.translateVariable(name)
		if err != nil {
			return t.fail("%s: %w", name, err)
		}
		return value.toCEL()
	}
	all, err := t.variablesAsCELMap(name+".", names)
	if err != nil {
		return t.fail("%s: %w", name, err)
	}
	return all
}

// translateMember translates a field access. A missing key gives null, as in expr-lang.
func (t *exprTranslator) translateMember(n *ast.MemberNode) celExpr {
	of, key := t.translateNode(n.Node), t.translateNode(n.Property)
	found := celFromPattern(dynamic, "§0[?§1]", of, key)
	if name, ok := n.Property.(*ast.StringNode); ok {
		found = of.optionalField(name.Value)
	}
	switch {
	case of.kind == textMapKind:
		return celFromPattern(textKind, "§0.orValue('')", found)
	case key.kind.isText():
		return celFromPattern(dynamic, "§0.orValue(dyn(null))", found)
	}
	return indexExpr(of, key)
}

// indexExpr translates collection[i]. A negative index counts from the end.
func indexExpr(collection, i celExpr) celExpr {
	if i.kind == intKind && strings.HasPrefix(i.source, "-") {
		i = binaryExpr(celFromPattern(intKind, "size(§0)", collection), "+", i, intKind)
	}
	return celFromPattern(dynamic, "§0[§1]", collection, i)
}

func (t *exprTranslator) translateSlice(n *ast.SliceNode) celExpr {
	bounds := []celExpr{intLiteral(0)}
	if n.From != nil {
		bounds[0] = t.translateNode(n.From)
	}
	if n.To != nil {
		bounds = append(bounds, t.translateNode(n.To))
	}
	return sliceExpr(t.translateNode(n.Node), bounds...)
}

// sliceExpr translates a slice of a list or a string. With only one bound, the slice runs to the end.
func sliceExpr(listOrString celExpr, bounds ...celExpr) celExpr {
	k := listOrString.kind
	if k == safeTextKind {
		k = textKind
	}
	if len(bounds) == 1 {
		return celFromPattern(k, "argo.slice(§0, §1)", listOrString, bounds[0].toInt())
	}
	return celFromPattern(k, "argo.slice(§0, §1, §2)", listOrString, bounds[0].toInt(), bounds[1].toInt())
}

// translateNullCoalescing translates a ?? b, where a may be missing or null.
func (t *exprTranslator) translateNullCoalescing(n ast.Node, otherwise celExpr) celExpr {
	if chain, ok := n.(*ast.ChainNode); ok {
		n = chain.Node
	}
	if path, ok := t.variablePathOf(n); ok {
		name := strings.Join(path, ".")
		if output, ok := t.translateOptionalOutput(name); ok {
			return celFromPattern(map[bool]celValueKind{true: textKind}[otherwise.kind.isText()], "§0.orValue(§1)", output, otherwise)
		}
		missingInput := len(path) == 3 && path[0] == "inputs" && path[1] == "parameters" && t.inputs[path[2]] == nil
		if len(path) == 2 && path[0] == "item" && t.loop != nil {
			return ternaryExpr(binaryExpr(stringLiteral(path[1]), "in", variableExpr("item"), boolKind), t.translateNode(n), otherwise)
		} else if missingInput {
			return otherwise
		}
		return t.translateNode(n)
	}
	return celFromPattern(dynamic, "cel.bind(found, §0.orValue(null), found == null ? dyn(§1) : found)", t.translateAsOptional(n), otherwise)
}

func (t *exprTranslator) translateAsOptional(n ast.Node) celExpr {
	member, isMember := n.(*ast.MemberNode)
	if _, isVariable := t.variablePathOf(n); !isMember || isVariable {
		return celFromPattern(dynamic, "optional.of(dyn(§0))", t.translateNode(n))
	}
	return celFromPattern(dynamic, "§0[?§1]", t.translateAsOptional(member.Node), t.translateNode(member.Property))
}

func (t *exprTranslator) translateUnary(operator string, operand celExpr) celExpr {
	switch operator {
	case "!", "not":
		return not(operand)
	case "-":
		return celExpr{"-" + operand.parenthesizeIfLooser(primary), operand.kind, unaryLevel}
	}
	return operand
}

func (t *exprTranslator) translateBinary(left celExpr, operator string, right celExpr) celExpr {
	methods := map[string]string{"matches": "matches", "contains": "contains", "startsWith": "startsWith", "endsWith": "endsWith"}
	switch operator {
	case "&&", "and":
		return and(left, right)
	case "||", "or":
		return or(left, right)
	case "==", "!=", "<", "<=", ">", ">=":
		return comparisonExpr(left, operator, right)
	case "in":
		return binaryExpr(left.wrapInCELDyn(), operator, right, boolKind)
	case "+", "-", "*":
		return arithmeticExpr(left, operator, right)
	case "/":
		return binaryExpr(left.toDouble(), operator, right.toDouble(), floatKind)
	case "%":
		return binaryExpr(left, operator, right, intKind)
	case "..":
		return celFromPattern(listKind, "lists.range(math.greatest(§0, 0)).map(i, §1)", binaryExpr(binaryExpr(right, "-", left, intKind), "+", intLiteral(1), intKind), binaryExpr(variableExpr("i"), "+", left, intKind))
	}
	if method := methods[operator]; method != "" {
		return celFromPattern(boolKind, "§0."+method+"(§1)", left, right)
	}
	return t.fail("the operator %s has no translation", operator)
}

func comparisonExpr(left celExpr, operator string, right celExpr) celExpr {
	if left.kind != right.kind && (!left.kind.isText() || !right.kind.isText()) && right.kind != dynamic || right.source == "null" {
		left = left.wrapInCELDyn()
	}
	return binaryExpr(left, operator, right, boolKind)
}

// arithmeticExpr translates +, - or *. If the operands may be different kinds of number, it converts them or wraps them in
// dyn(), since CEL's type checker does not mix ints and doubles.
func arithmeticExpr(left celExpr, operator string, right celExpr) celExpr {
	kinds := []celValueKind{left.kind, right.kind}
	switch {
	case left.kind.isText() || right.kind.isText():
		return binaryExpr(left, operator, right, textKind)
	case left.kind == intKind && right.kind == intKind, slices.Contains(kinds, listKind):
		return binaryExpr(left, operator, right, max(left.kind, right.kind))
	case slices.Contains(kinds, floatKind):
		return binaryExpr(left.toDouble(), operator, right.toDouble(), floatKind)
	}
	return binaryExpr(left.wrapInCELDyn(), operator, right.wrapInCELDyn(), dynamic)
}
