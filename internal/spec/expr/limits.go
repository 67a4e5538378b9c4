package expr

import (
	"fmt"
	"math/bits"
	"regexp"
	"slices"
	"strings"

	"github.com/google/cel-go/common/functions"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
	"github.com/google/cel-go/interpreter"
)

// These are the limits on evaluating one expression.
const (
	// MaxCost limits the cost of one evaluation. The cost is the number of calls and loop iterations, plus the number of
	// elements that they read and create.
	MaxCost = 2_000_000

	maxBytes    = 8 << 20
	maxElements = 1_000_000
	// pairsPerStep is how many comparisons add 1 to an evaluation's cost, in functions that compare each part of one argument
	// with each part of another.
	pairsPerStep = 32
	// bytesPerElement is how many bytes of a string add as much to an evaluation's cost as one element of a list does.
	bytesPerElement = 32
	// comparisonsPerStep is how many comparisons of a sort add 1 to an evaluation's cost.
	comparisonsPerStep = 6
	// These are what CEL's format() adds to an evaluation's cost for each value and for each double. CEL formats a double
	// through a locale-aware printer, which is slow.
	perFormattedValue, perFormattedDouble = 3, 80
)

var (
	errTooCostly = fmt.Errorf("costs more than the limit of %d steps; do this work in a task", MaxCost)
	errTooLarge  = fmt.Errorf("a value is over the limit of %d MiB or %d elements; do this work in a task", maxBytes>>20, maxElements)
)

// These functions can take minutes or gigabytes in one call, so their cost is estimated from the arguments before the
// call.
var (
	deepFunctions = slices.Concat(textFunctionNames, argoWriters, []string{
		operators.Equals, operators.NotEquals, operators.In, "flatten", "format", "join", "replace", "includes",
	})
	pairwiseFunctions = []string{"distinct", "sets.contains", "sets.equivalent", "sets.intersects", "indexOf", "lastIndexOf"}
)

func needsDeepCostEstimate(function string) bool {
	return slices.Contains(deepFunctions, function) || slices.Contains(pairwiseFunctions, function)
}

// budgetVariable is the name of the CEL variable that holds an evaluation's costBudget. Users cannot write this name in an
// expression.
const budgetVariable = "@cost"

// addCostTracking is a CEL decorator that adds the cost of each call and literal to the evaluation's costBudget. CEL's own cost
// tracking is not enough, for three reasons. It needs static types, without which doubling a string costs 1. It looks at a
// call only after the call has returned. And it takes quadratic time over a long loop.
func addCostTracking(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	switch step := step.(type) {
	case interpreter.InterpretableConstructor:
		return costTrackedLiteral{step}, nil
	case interpreter.InterpretableCall:
		// These operators short-circuit, so they are not wrapped, and cost nothing.
		if slices.Contains([]string{operators.NotStrictlyFalse, "or", "orValue"}, step.Function()) {
			return step, nil
		}
		body, err := lookupCELFunction(step.Function())
		return costTrackedCall{
			id: step.ID(), function: step.Function(), args: step.Args(), body: acceptIntsAndDoubles(step.Function(), step.OverloadID(), body),
			onInts: intOperators[step.Function()],
		}, err
	}
	return step, nil
}

// costBudget counts the work that one evaluation of an expression has done so far, which MaxCost limits.
type costBudget struct {
	spent int
	// used has been told of the first reported steps, and is told again once spent passes reportAt. stopped is its Budget's error.
	used               *EvaluationCost
	reported, reportAt int
	stopped            error
	// patterns caches the regular expressions that this evaluation has compiled, so that each compilation is added to the cost
	// only once.
	patterns map[string]*compiledRegex
}

func costBudgetOf(frame *interpreter.ExecutionFrame) *costBudget {
	variable, _ := frame.ResolveName(budgetVariable)
	return variable.(*costBudget)
}

// charge adds to the evaluation's cost. If the cost exceeds MaxCost, it ends the evaluation with a panic, as CEL does.
// Returning an error value would not stop the evaluation, since || can ignore an error.
func (b *costBudget) charge(cost int) {
	if b.spent += cost; b.spent > b.reportAt && (b.spent > MaxCost || b.report() != nil) {
		panic(interpreter.EvalCancelledError{Cause: interpreter.CostLimitExceeded})
	}
}

// stepsPerReport is about two milliseconds of work.
const stepsPerReport = 20_000

func (b *costBudget) report() error {
	spent := min(b.spent, MaxCost)
	if b.stopped == nil {
		b.stopped = b.used.addSteps(spent - b.reported)
	}
	b.reported, b.reportAt = spent, min(spent+stepsPerReport, MaxCost)
	return b.stopped
}

type costTrackedLiteral struct {
	interpreter.InterpretableConstructor
}

func (l costTrackedLiteral) Eval(vars interpreter.Activation) ref.Val {
	return l.Exec(interpreter.AsFrame(vars))
}

func (l costTrackedLiteral) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	value := l.InterpretableConstructor.Exec(frame)
	costBudgetOf(frame).charge(shallowSize(value))
	return value
}

type costTrackedCall struct {
	id       int64
	function string
	args     []interpreter.InterpretableV2
	body     functions.FunctionOp
	// onInts is nil unless the function is one of intOperators.
	onInts func(a, b types.Int) ref.Val
}

// intOperators cost one step. Most calls in a long loop are such, and so skip the general estimate and CEL's search for an overload.
var intOperators = map[string]func(a, b types.Int) ref.Val{
	operators.Add:           func(a, b types.Int) ref.Val { return a.Add(b) },
	operators.Subtract:      func(a, b types.Int) ref.Val { return a.Subtract(b) },
	operators.Multiply:      func(a, b types.Int) ref.Val { return a.Multiply(b) },
	operators.Divide:        func(a, b types.Int) ref.Val { return a.Divide(b) },
	operators.Modulo:        func(a, b types.Int) ref.Val { return a.Modulo(b) },
	operators.Less:          func(a, b types.Int) ref.Val { return types.Bool(a < b) },
	operators.LessEquals:    func(a, b types.Int) ref.Val { return types.Bool(a <= b) },
	operators.Greater:       func(a, b types.Int) ref.Val { return types.Bool(a > b) },
	operators.GreaterEquals: func(a, b types.Int) ref.Val { return types.Bool(a >= b) },
}

func (c costTrackedCall) ID() int64 { return c.id }

func (c costTrackedCall) Eval(vars interpreter.Activation) ref.Val {
	return c.Exec(interpreter.AsFrame(vars))
}

func (c costTrackedCall) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	var few [2]ref.Val
	args := few[:0]
	for _, arg := range c.args {
		value := arg.Exec(frame)
		if args = append(args, value); types.IsError(value) {
			return value
		}
	}
	b := costBudgetOf(frame)
	first, firstIsInt := few[0].(types.Int)
	if second, secondIsInt := few[1].(types.Int); c.onInts != nil && firstIsInt && secondIsInt {
		b.charge(1)
		return c.onInts(first, second)
	}
	// The copy keeps few off the heap.
	return c.callAndCharge(b, append(make([]ref.Val, 0, len(args)), args...))
}

func (c costTrackedCall) callAndCharge(b *costBudget, args []ref.Val) ref.Val {
	_, accumulating := firstArgOrNil(args).(traits.MutableLister)
	switch {
	case accumulating, c.function == "cel.@mapInsert", c.function == "string", c.function == "dyn",
		c.function == "size" && args[0].Type() != types.StringType, c.function == operators.In && args[1].Type() == types.MapType:
		b.charge(1)
		return c.body(args...)
	case needsDeepCostEstimate(c.function):
		weights := make([]int, len(args))
		for i, arg := range args {
			weights[i] = deepSize(arg, maxElements)
			b.charge(weights[i])
		}
		b.charge(estimateExtraCallCost(c.function, args, weights))
	default:
		for _, arg := range args {
			b.charge(shallowSize(arg))
		}
		b.charge(extraCostOfSlowFunction(c.function, args))
	}
	result := b.callRegexFunction(c.function, args)
	if result == nil {
		result = c.body(args...)
	}
	b.charge(1 + shallowSize(result))
	return result
}

func firstArgOrNil(args []ref.Val) ref.Val {
	if len(args) == 0 {
		return nil
	}
	return args[0]
}

var doubleClause = regexp.MustCompile(`%[.0-9]*[ef]`)

// estimateExtraCallCost estimates the work that a call of an expensive CEL function, one of deepFunctions or pairwiseFunctions,
// does beyond reading its arguments. argSizes has each argument's number of elements, including nested ones.
func estimateExtraCallCost(function string, args []ref.Val, argSizes []int) int {
	subject, isString := args[0].(types.String)
	pairs := argSizes[0] * argSizes[min(1, len(args)-1)]
	switch {
	case slices.Max(argSizes) > maxElements:
		return MaxCost
	case function == "replace" && isString && len(args) > 2:
		old, _ := args[1].(types.String) // If the argument is not a string, the call itself fails.
		replacement, _ := args[2].(types.String)
		return strings.Count(string(subject), string(old)) * len(replacement) / bytesPerElement
	case function == "format":
		return perFormattedValue*argSizes[1] + perFormattedDouble*len(doubleClause.FindAllStringIndex(string(subject), -1))
	case function == "join" && len(args) > 1:
		return pairs
	case slices.Contains(pairwiseFunctions, function) && isString:
		return pairs * bytesPerElement * bytesPerElement / pairsPerStep
	case slices.Contains(pairwiseFunctions, function):
		return pairs / pairsPerStep
	}
	return 0
}

// extraCostOfSlowFunction estimates the extra cost of a call to a function that does more work than reading its arguments, such as
// sorting, parsing JSON or loading a time zone.
func extraCostOfSlowFunction(function string, args []ref.Val) int {
	const perTimeZone, bytesOfJSONPerStep = 100, 2
	switch size := shallowSize(firstArgOrNil(args)); {
	case function == "fromJSON", function == argoFromJSON:
		return size * bytesPerElement / bytesOfJSONPerStep
	case function == argoItems:
		return size * bytesPerElement
	case function == argoWord:
		return perTimeZone
	case function == "sort", function == sortByKeys:
		return bits.Len(uint(size)) * deepSize(args[len(args)-1], maxElements) / comparisonsPerStep
	case function == inKeyOrder && args[0].Type() == types.MapType:
		return bits.Len(uint(size)) * size / comparisonsPerStep
	case strings.HasPrefix(function, "get") && len(args) == 2, function == "formatTime" && len(args) == 3:
		return perTimeZone
	}
	return 0
}

// shallowSize returns a value's number of elements, not counting nested elements.
func shallowSize(v ref.Val) int {
	switch v := v.(type) {
	case types.String:
		return len(v) / bytesPerElement
	case types.Bytes:
		return len(v) / bytesPerElement
	case verbatimJSON:
		return len(v.json) / bytesPerElement
	case traits.Sizer:
		size, _ := v.Size().(types.Int) // The size of a list or a map is always an int.
		return int(size)
	}
	return 0
}

// deepSize returns a value's number of elements, including nested elements. It stops counting above limit, since nested
// lists can be exponentially large.
func deepSize(v ref.Val, limit int) int {
	total := 1
	switch v := v.(type) {
	case *types.Optional:
		if v.HasValue() {
			total += deepSize(v.GetValue(), limit)
		}
	case traits.Iterable:
		m, isMap := v.(traits.Mapper)
		for it := v.Iterator(); total <= limit && it.HasNext() == types.True; {
			next := it.Next()
			if total += deepSize(next, limit-total); isMap {
				total += deepSize(m.Get(next), limit-total)
			}
		}
	default:
		total += shallowSize(v)
	}
	return total
}

// lookupCELFunction returns the implementation of a function, which picks its overload by the arguments.
func lookupCELFunction(function string) (functions.FunctionOp, error) {
	switch function {
	case operators.Equals:
		return func(args ...ref.Val) ref.Val { return types.Equal(args[0], args[1]) }, nil
	case operators.NotEquals:
		return func(args ...ref.Val) ref.Val { return types.Bool(types.Equal(args[0], args[1]) != types.True) }, nil
	}
	bindings, err := environment().Functions()[function].Bindings()
	i := slices.IndexFunc(bindings, func(b *functions.Overload) bool { return b.Operator == function })
	if err != nil || i < 0 {
		return nil, fmt.Errorf("no implementation of %s: %w", function, err)
	}
	binding := bindings[i]
	return func(args ...ref.Val) ref.Val {
		switch {
		case binding.OperandTrait != 0 && !args[0].Type().HasTrait(binding.OperandTrait):
		case len(args) == 1 && binding.Unary != nil:
			return binding.Unary(args[0])
		case len(args) == 2 && binding.Binary != nil:
			return binding.Binary(args[0], args[1])
		case binding.Function != nil:
			return binding.Function(args...)
		}
		return types.NewErr("no such overload: %s", function)
	}, nil
}
