package expr

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/google/cel-go/common/functions"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// CEL keeps ints and doubles apart, but JSON does not: one task writes a metric as 1, and the next as 0.9 or 1.0. This
// file lets a function take either kind of number. An operation on two ints is still done on ints.

// maxExact is the magnitude up to which a double holds every whole number exactly.
const maxExact = 1 << 53

func isExactWholeNumber(x float64) bool { return x == math.Trunc(x) && math.Abs(x) < maxExact }

// largeNumber is a number that a task wrote and that no CEL type can hold, such as a 128-bit seed. Its original digits are
// used when it is written out or tested for equality. Arithmetic uses the nearest double.
type largeNumber struct {
	types.Double
	digits string
}

func (n largeNumber) Equal(other ref.Val) ref.Val {
	if large, ok := other.(largeNumber); ok {
		return types.Bool(n.digits == large.digits)
	}
	return n.Double.Equal(other)
}

const sortByKeys = "@sortByAssociatedKeys"

// acceptIntsAndDoubles wraps a function's implementation so that it accepts both ints and doubles. overload is the ID of the
// overload that CEL's type checker chose, and is empty if the types of the arguments are known only at run time.
func acceptIntsAndDoubles(function, overload string, body functions.FunctionOp) functions.FunctionOp {
	switch {
	case function == "string" && overload != overloads.DoubleToString:
		return func(args ...ref.Val) ref.Val { return numberToString(args[0], body) }
	case function == "format":
		// In format, %d refuses 4.0, and %s writes 1000000.0 with an exponent. So whole doubles are passed as ints.
		return func(args ...ref.Val) ref.Val {
			if result := body(convertNumbers(args, toInt)...); !types.IsError(result) {
				return result
			}
			return body(args...)
		}
	case function == operators.Divide && overload != overloads.DivideDouble:
		divide := retryWithConvertedNumbers(function, body)
		return func(args ...ref.Val) ref.Val {
			if args[1] == types.Double(0) {
				return types.NewErr("division by zero")
			}
			return divide(args...)
		}
	case slices.Contains(textFunctionNames, function), function == operators.Equals, function == operators.NotEquals, function == "dyn":
		return body
	}
	return retryWithConvertedNumbers(function, body)
}

func numberToString(v ref.Val, otherwise functions.FunctionOp) ref.Val {
	if large, ok := v.(largeNumber); ok {
		return types.String(large.digits)
	}
	if whole, ok := toInt(v).(types.Int); ok {
		return types.String(strconv.FormatInt(int64(whole), 10))
	}
	return otherwise(v)
}

// retryWithConvertedNumbers first calls body with the arguments unchanged. If body refuses their types, it tries the numbers as
// doubles, and then as ints.
func retryWithConvertedNumbers(function string, body functions.FunctionOp) functions.FunctionOp {
	return func(args ...ref.Val) ref.Val {
		for i, arg := range args {
			if large, ok := arg.(largeNumber); ok && function != operators.In {
				args[i] = large.Double
			}
		}
		result := body(args...)
		if !isTypeMismatchError(result) {
			return result
		}
		// sortBy compares only its keys, which are the last argument, so the other arguments keep their types.
		kept := 0
		if function == sortByKeys {
			kept = len(args) - 1
		}
		for _, convert := range []func(ref.Val) ref.Val{toDouble, toInt} {
			if again := body(slices.Concat(args[:kept], convertNumbers(args[kept:], convert))...); !isTypeMismatchError(again) {
				return again
			}
		}
		return result
	}
}

func isTypeMismatchError(result ref.Val) bool {
	err, failed := result.(*types.Err)
	return failed && (strings.Contains(err.Error(), "no such overload") || strings.Contains(err.Error(), "same type"))
}

// convertNumbers converts each argument, and each element of an argument that is a list.
func convertNumbers(args []ref.Val, convert func(ref.Val) ref.Val) []ref.Val {
	converted := make([]ref.Val, len(args))
	for i, arg := range args {
		list, isList := arg.(traits.Lister)
		if !isList {
			converted[i] = convert(arg)
			continue
		}
		var elements []ref.Val
		for it := list.Iterator(); it.HasNext() == types.True; {
			elements = append(elements, convert(it.Next()))
		}
		converted[i] = types.NewRefValList(types.DefaultTypeAdapter, elements)
	}
	return converted
}

// toDouble converts an int to a double, unless that would lose precision.
func toDouble(v ref.Val) ref.Val {
	switch n := v.(type) {
	case largeNumber:
		return n.Double
	case types.Int:
		if -maxExact <= n && n <= maxExact {
			return types.Double(n)
		}
	}
	return v
}

// toInt converts a double to an int, unless it has a fraction.
func toInt(v ref.Val) ref.Val {
	if x, ok := v.(types.Double); ok && isExactWholeNumber(float64(x)) {
		return types.Int(x)
	}
	return v
}
