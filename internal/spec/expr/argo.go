package expr

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
	"github.com/spf13/cast"
)

// The functions in the namespace argo read and write values as Argo Workflows does. Imported pipelines use them.
const (
	argoFromJSON = "argo.fromJSON"
	argoItems    = "argo.items"
	argoResults  = "argo.results"
	argoWord     = "argo.word"
)

// argoWriters are the argo functions that write a value as text, so their cost depends on the value's size with all that is
// nested in it.
var argoWriters = []string{"argo.toJSON", "argo.text", "argo.string", argoResults}

func argoFunctions() []cel.EnvOption {
	return []cel.EnvOption{
		declareUnaryFunction(argoFromJSON, cel.StringType, cel.DynType, parserAsCELFunction(jsonValueDecoder{onString: unchangedStringValue, allDoubles: true}.decode)),
		declareUnaryFunction(argoItems, cel.StringType, cel.ListType(cel.DynType), parserAsCELFunction(parseArgoLoopItems)),
		declareUnaryFunction(argoResults, cel.ListType(cel.DynType), cel.StringType, joinLoopResultsAsJSON),
		declareUnaryFunction("argo.toJSON", cel.DynType, cel.StringType, toEscapedJSON),
		declareUnaryFunction("argo.text", cel.DynType, cel.StringType, argoSubstitutionText),
		declareUnaryFunction("argo.string", cel.DynType, cel.StringType, func(v ref.Val) ref.Val { return types.String(formatLikeGoSprint(Value{v})) }),
		declareUnaryFunction("argo.quote", cel.StringType, cel.StringType, func(s ref.Val) ref.Val { return types.String(strconv.Quote(string(s.(types.String)))) }),
		// Sprig converts with the cast library, which gives 0 for anything that is not a number.
		declareUnaryFunction("argo.int", cel.DynType, cel.IntType, func(v ref.Val) ref.Val { return types.Int(cast.ToInt64(v.Value())) }),
		declareUnaryFunction("argo.float", cel.DynType, cel.DoubleType, func(v ref.Val) ref.Val { return types.Double(cast.ToFloat64(v.Value())) }),
		declareUnaryFunction(argoWord, cel.StringType, cel.DynType, toUnixTimeIfTimestamp),
		cel.Function("argo.slice",
			cel.Overload("duopool_argo_slice_from", []*cel.Type{cel.DynType, cel.IntType}, cel.DynType,
				cel.BinaryBinding(func(of, from ref.Val) ref.Val { return sliceListOrString(of, from, types.Int(math.MaxInt)) })),
			cel.Overload("duopool_argo_slice", []*cel.Type{cel.DynType, cel.IntType, cel.IntType}, cel.DynType,
				cel.FunctionBinding(func(args ...ref.Val) ref.Val { return sliceListOrString(args[0], args[1], args[2]) }))),
	}
}

// verbatimJSON is a loop's item, or a field of one, that keeps the exact text it had in the list's JSON, such as 3.10.
type verbatimJSON struct {
	types.Null
	json string
}

// unescapeHTML undoes json.HTMLEscape, as Fix in Argo's util/json does.
var unescapeHTML = strings.NewReplacer(`\u003c`, "<", `\u003e`, ">", `\u0026`, "&")

// parseArgoLoopItems splits a JSON list into items as processItem does in Argo's workflow/controller/operator.go. Argo decodes only
// the items that are strings, and the keys of the items that are maps. Everything else keeps its JSON text.
func parseArgoLoopItems(list []byte) (Value, error) {
	var raws []json.RawMessage
	if err := json.Unmarshal(list, &raws); err != nil {
		return Value{}, err
	}
	items := make([]Value, len(raws))
	for i, raw := range raws {
		var fields map[string]json.RawMessage
		switch {
		case raw[0] == '"':
			items[i], _ = FromJSON(raw) // The list is valid.
		case raw[0] == '{' && json.Unmarshal(raw, &fields) == nil:
			entries := make(map[string]Value, len(fields))
			for key, field := range fields {
				entries[key] = decodePreservingJSONText(field)
			}
			items[i] = MapOf(entries)
		default:
			items[i] = decodePreservingJSONText(raw)
		}
	}
	return ListOf(items), nil
}

// decodePreservingJSONText decodes JSON into an ordinary value, if encoding that value gives the same text again. Otherwise it returns a
// verbatimJSON, which keeps the text.
func decodePreservingJSONText(raw json.RawMessage) Value {
	var compact bytes.Buffer
	_ = json.Compact(&compact, raw) // The list is valid.
	spelling := unescapeHTML.Replace(compact.String())
	if value, err := FromJSON(raw); err == nil {
		if written, err := value.JSON(); err == nil && string(written) == spelling {
			return value
		}
	}
	return Value{verbatimJSON{json: spelling}}
}

// joinLoopResultsAsJSON joins the results of a loop's items into a JSON list without decoding them, as Argo's
// processAggregateNodeOutputs does.
func joinLoopResultsAsJSON(list ref.Val) ref.Val {
	items, _ := Value{list}.Items()
	results := make([]json.RawMessage, len(items))
	for i, item := range items {
		text, err := item.Text()
		if results[i] = json.RawMessage(text); err != nil || !json.Valid(results[i]) {
			return types.NewErr("the result %s is not JSON", item)
		}
	}
	joined, _ := json.Marshal(results) // Each is valid.
	return types.String(joined)
}

func toEscapedJSON(v ref.Val) ref.Val {
	encoded, err := Value{v}.JSON()
	if err != nil {
		return types.WrapErr(err)
	}
	var escaped bytes.Buffer
	json.HTMLEscape(&escaped, encoded)
	return types.String(escaped.String())
}

// argoSubstitutionText returns the text that Argo's util/template would put in place of a {{tag}} with this value.
func argoSubstitutionText(v ref.Val) ref.Val {
	switch v.(type) {
	case types.String:
		return v
	case types.Null:
		return types.NewErr("the value is null, as that of a missing key is")
	}
	return toEscapedJSON(v)
}

// formatLikeGoSprint formats a value as Go's %v would.
func formatLikeGoSprint(v Value) string {
	if items, isList := v.Items(); isList {
		words := make([]string, len(items))
		for i, item := range items {
			words[i] = formatLikeGoSprint(item)
		}
		return "[" + strings.Join(words, " ") + "]"
	}
	switch val := v.val.(type) {
	case types.Null:
		return "<nil>"
	case verbatimJSON:
		return val.json
	case traits.Mapper:
		var entries []string
		for _, key := range sortedKeys(val) {
			entries = append(entries, formatLikeGoSprint(Value{key})+":"+formatLikeGoSprint(Value{val.Get(key)}))
		}
		return "map[" + strings.Join(entries, " ") + "]"
	}
	return fmt.Sprint(v.val.Value())
}

// sliceListOrString returns a part of a list, or of a string's bytes. A negative index counts from the end.
func sliceListOrString(value, from, to ref.Val) ref.Val {
	bounds := func(size int) (int, int) {
		within := func(index ref.Val) int {
			i := int(index.(types.Int))
			if i < 0 {
				i += size
			}
			return min(max(i, 0), size)
		}
		return min(within(from), within(to)), within(to)
	}
	if s, isText := value.(types.String); isText {
		start, end := bounds(len(s))
		// If the slice splits a character, each of its bytes becomes U+FFFD, as in Argo's JSON.
		return types.String([]rune(s[start:end]))
	}
	items, isList := Value{value}.Items()
	if !isList {
		return types.NewErr("only a text or a list can be sliced")
	}
	start, end := bounds(len(items))
	return ListOf(items[start:end]).val
}

// conditionTimes are the layouts in which govaluate, Argo's parser of conditions, reads a quoted string as a time.
var conditionTimes = []string{
	time.ANSIC, time.UnixDate, time.RubyDate, time.Kitchen, time.RFC3339, time.DateOnly, time.DateTime,
	"2006-01-02 15:04", "2006-01-02 15:04:05-07:00", "2006-01-02T15Z0700", "2006-01-02T15:04Z0700", "2006-01-02T15:04:05Z0700",
}

// toUnixTimeIfTimestamp converts a quoted string of an Argo `when` to a Unix time, if the string is a time. Otherwise it returns the
// string unchanged.
func toUnixTimeIfTimestamp(word ref.Val) ref.Val {
	for _, layout := range conditionTimes {
		if t, err := time.ParseInLocation(layout, string(word.(types.String)), time.UTC); err == nil {
			return types.Double(t.Unix())
		}
	}
	return word
}
