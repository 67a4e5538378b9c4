package expr

import (
	"slices"
	"strings"
	"sync"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
	"github.com/google/cel-go/ext"
	"k8s.io/apiserver/pkg/cel/library"

	"github.com/duopool/duopool/internal/text"
)

// Variables are the names that an expression can begin with.
var Variables = []string{"params", "inputs", "item", "index", "tasks", "workflow", "attempt", "object"}

const (
	shellQuote = "shellQuote"
	// raw is the name of the function with which a user says that a value is meant to run as code, and so needs no quoting.
	raw = "raw"
	// inKeyOrder is the name of a function that the compiler wraps around the range of every loop, so that a loop over a
	// map visits its keys in sorted order. Users cannot write this name in an expression.
	inKeyOrder = "@inKeyOrder"
	// asList and asMap return their argument, and tell the checker its type.
	asList, asMap = "@asList", "@asMap"
)

// isCELTypeOrNamespace reports whether an identifier is a type, or the namespace of functions such as math.ceil.
func isCELTypeOrNamespace(name string) bool {
	return slices.Contains([]string{
		"argo", "base64", "cel", "lists", "math", "optional", "sets", "strings",
		"bool", "bytes", "double", "int", "list", "map", "null_type", "optional_type", "string", "type", "uint",
	}, name)
}

// environment is built on first use, so that Workflows with no expression do not pay for it. The
// libraries' versions are pinned, because a changed result would rerun users' tasks.
var environment = sync.OnceValue(func() *cel.Env {
	element := cel.TypeParamType("T")
	options := []cel.EnvOption{
		cel.CrossTypeNumericComparisons(true), cel.DefaultUTCTimeZone(true), cel.OptionalTypes(cel.OptionalTypesVersion(2)),
		cel.ASTValidators(cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals(), cel.ValidateRegexLiterals()),
		ext.Strings(ext.StringsVersion(2), ext.StringsMaxPrecision(100)), ext.Lists(ext.ListsVersion(3), ext.ListsMaxRangeSize(maxElements)),
		ext.Math(ext.MathVersion(2)), ext.Sets(), ext.TwoVarComprehensions(), ext.Encoders(ext.EncodersVersion(0)), ext.Bindings(ext.BindingsVersion(0)),
		library.Lists(library.ListsVersion(1)), library.Regex(),
		declareUnaryFunction("toJSON", cel.DynType, cel.StringType, toJSON),
		declareUnaryFunction("fromJSON", cel.StringType, cel.DynType, parserAsCELFunction(FromJSON)),
		declareUnaryFunction(shellQuote, cel.DynType, cel.StringType, quoteForShell),
		declareUnaryFunction(inKeyOrder, element, element, withSortedKeys),
		declareUnaryFunction(asList, cel.DynType, cel.ListType(cel.DynType), func(v ref.Val) ref.Val { return v }),
		declareUnaryFunction(asMap, cel.DynType, cel.MapType(cel.StringType, cel.DynType), func(v ref.Val) ref.Val { return v }),
	}
	options = slices.Concat(options, textFunctions(), argoFunctions())
	for _, name := range Variables {
		kind := cel.DynType
		if name == "index" {
			kind = cel.IntType
		}
		options = append(options, cel.Variable(name, kind))
	}
	env, err := cel.NewEnv(options...)
	if err != nil {
		panic(err) // The options are constants.
	}
	return env
})

func declareUnaryFunction(name string, argument, result *cel.Type, body func(ref.Val) ref.Val) cel.EnvOption {
	return cel.Function(name, cel.Overload("duopool_"+name, []*cel.Type{argument}, result, cel.UnaryBinding(body)))
}

func toJSON(v ref.Val) ref.Val {
	encoded, err := Value{v}.JSON()
	if err != nil {
		return types.WrapErr(err)
	}
	return types.String(encoded)
}

// parserAsCELFunction adapts a JSON parser to be the body of a CEL function.
func parserAsCELFunction(parse func([]byte) (Value, error)) func(ref.Val) ref.Val {
	return func(s ref.Val) ref.Val {
		if s == types.String("") {
			return types.NewErr("not JSON: it is empty")
		}
		v, err := parse([]byte(s.(types.String)))
		if err != nil {
			return types.NewErr("not JSON: %v", err)
		}
		return v.val
	}
}

// quoteForShell quotes a value as one shell word, or a list as one word for each item.
func quoteForShell(v ref.Val) ref.Val {
	items, isList := Value{v}.Items()
	if !isList {
		items = []Value{{v}}
	}
	words := make([]string, len(items))
	for i, item := range items {
		s, err := item.Text()
		if err != nil {
			return types.WrapErr(err)
		}
		words[i] = text.ShellQuote(s)
	}
	return types.String(strings.Join(words, " "))
}

// withSortedKeys makes a loop over a map go in the order of its keys. Go's own order is random.
func withSortedKeys(v ref.Val) ref.Val {
	if m, ok := v.(traits.Mapper); ok {
		return orderedMap{m}
	}
	return v
}

type orderedMap struct{ traits.Mapper }

func (m orderedMap) Iterator() traits.Iterator {
	return types.NewRefValList(types.DefaultTypeAdapter, sortedKeys(m.Mapper)).Iterator()
}

func sortedKeys(m traits.Mapper) []ref.Val {
	var keys []ref.Val
	for it := m.Iterator(); it.HasNext() == types.True; {
		keys = append(keys, it.Next())
	}
	slices.SortFunc(keys, func(a, b ref.Val) int {
		if ordered, ok := a.(traits.Comparer); ok && a.Type() == b.Type() {
			order, _ := ordered.Compare(b).(types.Int) // Values of one type compare.
			return int(order)
		}
		return strings.Compare(a.Type().TypeName(), b.Type().TypeName())
	})
	return keys
}
