package expr

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
)

// VariableRef is an expression's reference to a variable, as the list of its dotted names. For example, tasks.list.outputs.plots has
// four names.
type VariableRef []string

func (r VariableRef) String() string { return strings.Join(r, ".") }

// StaticType is what is known of a value's type before the run.
type StaticType byte

// These are the types that a value can be known to have before the run. A value of type SafeString or SafeOther can never be
// mistaken for code by a shell.
const (
	Unknown StaticType = iota
	AnyString
	SafeString
	SafeOther
	// The remaining types are those that a parameter or an input declares.
	DeclaredString
	DeclaredInteger
	DeclaredNumber
	DeclaredBoolean
	DeclaredArray
	DeclaredObject
)

// typeFunctions has, for each type that CEL's checker is told of, a function whose result has that type.
var typeFunctions = map[StaticType]string{
	AnyString: "string", SafeString: "string", DeclaredString: "string", DeclaredInteger: "int", DeclaredNumber: "double", DeclaredBoolean: "bool",
	DeclaredArray: asList, DeclaredObject: asMap,
}

// VariableTypeLookup returns the type of the value that a reference such as params.size names, or an error if there is no such value. Only
// the first `required` names of the reference must exist, because the expression tests for the name after them with has() or
// `?`.
type VariableTypeLookup func(ref VariableRef, required int) (StaticType, error)

// RequiredType is the type that a field requires when its whole value is one expression.
type RequiredType struct {
	name string
	kind types.Kind
}

// These are the types that a field can require.
var (
	Anything = RequiredType{}
	Bool     = RequiredType{"true or false", types.BoolKind}
	List     = RequiredType{"a list", types.ListKind}
)

// Compiler compiles strings that have ${{ }} expressions in them. It caches each expression, since many strings repeat the
// same expressions.
type Compiler struct {
	uses     map[string][]variableRefUse
	compiled map[string]*compiledExpression
}

// variableRefUse is one reference to a variable in an expression, such as a.b.?c. required is how many of its names must exist, which
// leaves out those from the first optional one on.
type variableRefUse struct {
	ref      VariableRef
	required int
}

// Compile checks the syntax, the names and the types of the expressions in s.
func (c *Compiler) Compile(s string, scope VariableTypeLookup, want RequiredType) (*InterpolatedText, error) {
	literals, sources, err := splitAtExpressions(s)
	if err != nil {
		return nil, err
	}
	t := &InterpolatedText{literals: literals}
	for _, source := range sources {
		e, err := c.compileCached(source, scope)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", &compiledExpression{source: source}, err)
		}
		t.expressions = append(t.expressions, e)
	}
	if want == Anything {
		return t, nil
	}
	if !t.IsSingleExpression() {
		return nil, fmt.Errorf("must be %s, or one ${{ }} expression with no text around it", want.name)
	}
	if got := t.expressions[0].result; got.Kind() != want.kind && got.Kind() != types.DynKind {
		return nil, fmt.Errorf("%s: must give %s, but gives %s%s", t.expressions[0], want.name, got, t.expressions[0].suggestJSONFormat())
	}
	return t, nil
}

const outputIsText = "an output is text unless it has format: JSON"

func (e *compiledExpression) suggestJSONFormat() string {
	if e.result.Kind() == types.StringKind && !e.readsDeclaredString {
		return "; " + outputIsText
	}
	return ""
}

func (c *Compiler) compileCached(source string, scope VariableTypeLookup) (*compiledExpression, error) {
	if c.uses == nil {
		c.uses, c.compiled = map[string][]variableRefUse{}, map[string]*compiledExpression{}
	}
	uses, known := c.uses[source]
	if !known {
		tree, err := parse(source)
		if err != nil {
			return nil, err
		}
		forEachVariableRef(tree.NativeRep().Expr(), nil, func(_ ast.Expr, u variableRefUse) { uses = append(uses, u) })
		c.uses[source] = uses
	}
	refs, refTypes := make([]VariableRef, len(uses)), make([]StaticType, len(uses))
	for i, u := range uses {
		var err error
		if refTypes[i], err = scope(u.ref, u.required); err != nil {
			return nil, err
		}
		refs[i] = u.ref
	}
	key := fmt.Sprintf("%d%s", refTypes, source)
	if c.compiled[key] == nil {
		e, err := compile(source, refs, refTypes)
		if err != nil {
			return nil, err
		}
		c.compiled[key] = e
	}
	return c.compiled[key], nil
}

func parse(source string) (*cel.Ast, error) {
	tree, issues := environment().Parse(source)
	return tree, firstIssue(issues)
}

func firstIssue(issues *cel.Issues) error {
	if issues.Err() == nil {
		return nil
	}
	return errors.New(strings.TrimSuffix(issues.Errors()[0].Message, " (in container '')"))
}

func compile(source string, refs []VariableRef, refTypes []StaticType) (*compiledExpression, error) {
	tree, err := parse(source)
	if err != nil {
		return nil, err
	}
	root, lastID := tree.NativeRep().Expr(), ast.MaxID(tree.NativeRep())
	wrap := func(e ast.Expr, function string) {
		lastID++
		factory := ast.NewExprFactory()
		inner := factory.NewUnspecifiedExpr(lastID)
		inner.SetKindCase(e)
		e.SetKindCase(factory.NewCall(e.ID(), function, inner))
	}
	e := &compiledExpression{source: source, refs: refs, readsDeclaredString: slices.Contains(refTypes, DeclaredString)}
	e.harmless = !slices.ContainsFunc(refTypes, func(t StaticType) bool {
		return !slices.Contains([]StaticType{SafeString, SafeOther, DeclaredInteger, DeclaredNumber, DeclaredBoolean}, t)
	})
	if root.Kind() == ast.CallKind {
		e.outermost = root.AsCall().FunctionName()
	}

	// The variables have no static types. So each reference whose type is known is wrapped in a function such as string(),
	// which tells CEL's type checker that type.
	next := 0
	forEachVariableRef(root, nil, func(node ast.Expr, u variableRefUse) {
		if function := typeFunctions[refTypes[next]]; u.required == len(u.ref) && function != "" {
			wrap(node, function)
		}
		next++
	})
	ast.PostOrderVisit(root, ast.NewExprVisitor(func(node ast.Expr) {
		if slices.Contains([]string{operators.Conditional, operators.LogicalAnd, operators.LogicalOr}, node.AsCall().FunctionName()) {
			e.branches = true
		}
		if node.Kind() == ast.ComprehensionKind {
			wrap(node.AsComprehension().IterRange(), inKeyOrder)
		}
	}))

	checked, issues := environment().Check(tree)
	if err := firstIssue(issues); err != nil {
		if slices.Contains(refTypes, AnyString) && strings.Contains(err.Error(), "no matching overload") {
			err = fmt.Errorf("%w; %s", err, outputIsText)
		} else if slices.Max(append(slices.Clip(refTypes), Unknown)) >= DeclaredString && strings.Contains(err.Error(), "no matching overload") {
			err = fmt.Errorf("%w; a parameter or an input has its declared type, so convert it with string(), int() or double(), or write 2.0 for 2", err)
		}
		return nil, err
	}
	e.result = checked.OutputType()
	e.harmless = e.harmless || slices.Contains([]types.Kind{types.IntKind, types.UintKind, types.DoubleKind, types.BoolKind}, e.result.Kind())
	e.program, err = environment().Program(checked, cel.CustomDecoratorV2(addCostTracking))
	return e, err
}

// forEachVariableRef calls visit for each reference to a variable in a CEL syntax tree, with all the constant field names that follow
// the variable. It skips references to loopVariables, which are the variables of the enclosing CEL loops.
func forEachVariableRef(e ast.Expr, loopVariables []string, visit func(node ast.Expr, u variableRefUse)) {
	if u := parseVariableRefUse(e); u.ref != nil {
		if !slices.Contains(loopVariables, u.ref[0]) && !isCELTypeOrNamespace(u.ref[0]) {
			visit(e, u)
		}
		return
	}
	var children []ast.Expr
	switch e.Kind() {
	case ast.SelectKind:
		children = []ast.Expr{e.AsSelect().Operand()}
	case ast.ListKind:
		children = e.AsList().Elements()
	case ast.MapKind:
		for _, entry := range e.AsMap().Entries() {
			children = append(children, entry.AsMapEntry().Key(), entry.AsMapEntry().Value())
		}
	case ast.CallKind:
		if children = e.AsCall().Args(); e.AsCall().IsMemberFunction() {
			children = slices.Concat([]ast.Expr{e.AsCall().Target()}, children)
		}
	case ast.ComprehensionKind:
		loop := e.AsComprehension()
		forEachVariableRef(loop.IterRange(), loopVariables, visit)
		forEachVariableRef(loop.AccuInit(), loopVariables, visit)
		loopVariables = slices.Concat(loopVariables, []string{loop.IterVar(), loop.IterVar2(), loop.AccuVar()})
		children = []ast.Expr{loop.LoopCondition(), loop.LoopStep(), loop.Result()}
	}
	for _, child := range children {
		forEachVariableRef(child, loopVariables, visit)
	}
}

// parseVariableRefUse returns the names in an expression such as a.b["c"].?d. It returns no names for any other kind of expression.
func parseVariableRefUse(e ast.Expr) variableRefUse {
	var operand ast.Expr
	var name string
	var plain bool
	switch e.Kind() {
	case ast.IdentKind:
		return variableRefUse{VariableRef{e.AsIdent()}, 1}
	case ast.SelectKind:
		operand, name, plain = e.AsSelect().Operand(), e.AsSelect().FieldName(), !e.AsSelect().IsTestOnly()
	case ast.CallKind:
		call := e.AsCall()
		if !slices.Contains([]string{operators.Index, operators.OptIndex, operators.OptSelect}, call.FunctionName()) {
			return variableRefUse{}
		}
		constant, ok := call.Args()[1].AsLiteral().(types.String)
		if !ok {
			return variableRefUse{}
		}
		operand, name, plain = call.Args()[0], string(constant), call.FunctionName() == operators.Index
	default:
		return variableRefUse{}
	}
	u := parseVariableRefUse(operand)
	if u.ref == nil {
		return u
	}
	if plain && u.required == len(u.ref) {
		u.required++
	}
	u.ref = append(u.ref, name)
	return u
}
