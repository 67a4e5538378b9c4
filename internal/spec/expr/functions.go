package expr

import (
	"crypto/sha256"
	"encoding/hex"
	"regexp"
	"strconv"
	"strings"
	"time"

	// Duopool's image has no time zone database of its own.
	_ "time/tzdata"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
)

const replaceRegex = "replaceRegex"

// textFunctionNames are the functions that write any value as text.
var textFunctionNames = []string{"toJSON", shellQuote, "toText", raw, "escapeJSON", "scalar"}

// textFunctions declares the CEL functions for pipelines whose values are all strings, such as those imported from Argo.
func textFunctions() []cel.EnvOption {
	onString := func(name string, change func(string) string) cel.EnvOption {
		return declareUnaryFunction(name, cel.StringType, cel.StringType, func(s ref.Val) ref.Val { return types.String(change(string(s.(types.String)))) })
	}
	return []cel.EnvOption{
		declareUnaryFunction("toText", cel.DynType, cel.StringType, toText),
		declareUnaryFunction(raw, cel.DynType, cel.StringType, toText),
		declareUnaryFunction("escapeJSON", cel.DynType, cel.StringType, escapeJSON),
		declareUnaryFunction("scalar", cel.DynType, cel.DynType, parseScalar),
		onString("upper", strings.ToUpper),
		onString("lower", strings.ToLower),
		onString("sha256", func(s string) string { sum := sha256.Sum256([]byte(s)); return hex.EncodeToString(sum[:]) }),
		cel.Function("formatTime", cel.Overload("duopool_formatTime", []*cel.Type{cel.TimestampType, cel.StringType}, cel.StringType,
			cel.BinaryBinding(func(t, layout ref.Val) ref.Val {
				return types.String(t.(types.Timestamp).UTC().Format(string(layout.(types.String))))
			})),
			cel.Overload("duopool_formatTime_zone", []*cel.Type{cel.TimestampType, cel.StringType, cel.StringType}, cel.StringType, cel.FunctionBinding(formatTimeInZone))),
		// This only declares the function. costBudget.callRegexFunction implements it.
		cel.Function(replaceRegex, cel.MemberOverload("duopool_replaceRegex", []*cel.Type{cel.StringType, cel.StringType, cel.StringType}, cel.StringType,
			cel.FunctionBinding(func(...ref.Val) ref.Val { return types.NoSuchOverloadErr() }))),
	}
}

// formatTimeInZone takes the zones that CEL's own functions take: a name from the tz database, or an offset.
func formatTimeInZone(args ...ref.Val) ref.Val {
	t, layout, zone := args[0].(types.Timestamp), string(args[1].(types.String)), string(args[2].(types.String))
	if offset, err := time.Parse("-07:00", zone); err == nil {
		_, seconds := offset.Zone()
		return types.String(t.In(time.FixedZone(zone, seconds)).Format(layout))
	}
	// Go would take these two for UTC and for the zone of whichever machine evaluates the expression.
	location, err := time.LoadLocation(zone)
	if err != nil || zone == "" || zone == "Local" {
		return types.NewErr("%.80q is no time zone; give a name from the tz database, such as Europe/Paris, or an offset such as +02:00", zone)
	}
	return types.String(t.In(location).Format(layout))
}

func toText(v ref.Val) ref.Val {
	s, err := Value{v}.Text()
	if err != nil {
		return types.WrapErr(err)
	}
	return types.String(s)
}

// escapeJSON is toJSON without the quotes around a string.
func escapeJSON(v ref.Val) ref.Val {
	encoded := toJSON(v)
	_, isVerbatim := v.(verbatimJSON)
	if s, ok := encoded.(types.String); ok && (v.Type() == types.StringType || isVerbatim && s[0] == '"') {
		return s[1 : len(s)-1]
	}
	return encoded
}

var decimal = regexp.MustCompile(`^-?([0-9]+\.?[0-9]*|\.[0-9]+)$`)

// parseScalar reads a string as a number or a boolean if it spells one, and otherwise leaves it a string. Numbers are all
// doubles.
func parseScalar(v ref.Val) ref.Val {
	text, ok := toText(v).(types.String)
	if !ok {
		return toText(v)
	}
	s := strings.TrimSpace(string(text))
	number, err := strconv.ParseFloat(s, 64)
	switch {
	case s == "true" || s == "false":
		return types.Bool(s == "true")
	case err == nil && decimal.MatchString(s):
		return types.Double(number)
	case len(s) >= 2 && (s[0] == '"' || s[0] == '\'') && s[len(s)-1] == s[0]:
		return types.String(s[1 : len(s)-1])
	}
	return types.String(s)
}
