package expr

import (
	"bytes"
	"encoding/json"
	"math"
	"strconv"
	"strings"

	"github.com/google/cel-go/common/types"
)

// FromJSON parses JSON that a task wrote. A number with a decimal point or an exponent is a double, and any
// other is an int. Empty input is null.
func FromJSON(raw []byte) (Value, error) {
	return jsonValueDecoder{onString: unchangedStringValue}.decode(raw)
}

// FromSpecJSON parses JSON that is part of a spec. Every whole number is an int: the API server stores 2.0 as 2, so the
// CLI and the controller would otherwise disagree on its type. Empty input is null.
func FromSpecJSON(raw []byte) (Value, error) {
	return FromSpecJSONReplacingStrings(raw, unchangedStringValue)
}

// FromSpecJSONReplacingStrings is like FromSpecJSON, but replaces each string value with the result of onString. Keys are left alone.
func FromSpecJSONReplacingStrings(raw []byte, onString func(string) (Value, error)) (Value, error) {
	// Most fields are one string, and are read for every task. Go reads JSON's escapes alike, or else refuses them.
	if len(raw) > 0 && raw[0] == '"' {
		if s, err := strconv.Unquote(string(raw)); err == nil {
			return onString(s)
		}
	}
	return jsonValueDecoder{onString: onString, wholeAsInt: true}.decode(raw)
}

func unchangedStringValue(s string) (Value, error) { return String(s), nil }

type jsonValueDecoder struct {
	tokens     *json.Decoder
	onString   func(string) (Value, error)
	wholeAsInt bool
	allDoubles bool
}

func (d jsonValueDecoder) decode(raw []byte) (Value, error) {
	if len(raw) == 0 {
		return Null, nil
	}
	// Checking the syntax first also bounds the depth of the recursion below.
	if err := json.Unmarshal(raw, &json.RawMessage{}); err != nil {
		return Value{}, err
	}
	d.tokens = json.NewDecoder(bytes.NewReader(raw))
	d.tokens.UseNumber()
	return d.decodeValue()
}

func (d jsonValueDecoder) decodeValue() (Value, error) {
	token, err := d.tokens.Token()
	switch token := token.(type) {
	case string:
		return d.onString(token)
	case bool:
		return Value{types.Bool(token)}, nil
	case json.Number:
		return d.decodeNumber(string(token))
	case json.Delim:
		return d.decodeListOrMap(token == '{')
	}
	return Null, err
}

func (d jsonValueDecoder) decodeListOrMap(isMap bool) (Value, error) {
	var items []Value
	entries := map[string]Value{}
	for d.tokens.More() {
		var key json.Token
		if isMap {
			key, _ = d.tokens.Token() // The JSON is valid.
		}
		item, err := d.decodeValue()
		if err != nil {
			return Value{}, err
		}
		if name, ok := key.(string); ok {
			entries[name] = item
		} else {
			items = append(items, item)
		}
	}
	_, _ = d.tokens.Token()
	if isMap {
		return MapOf(entries), nil
	}
	return ListOf(items), nil
}

func (d jsonValueDecoder) decodeNumber(digits string) (Value, error) {
	if d.allDoubles {
		x, err := strconv.ParseFloat(digits, 64)
		return Value{types.Double(x)}, err
	}
	if whole, err := strconv.ParseInt(digits, 10, 64); err == nil {
		return Value{types.Int(whole)}, nil
	}
	if whole, err := strconv.ParseUint(digits, 10, 64); err == nil {
		return Value{types.Uint(whole)}, nil
	}
	x, err := strconv.ParseFloat(digits, 64)
	switch {
	case d.wholeAsInt && isExactWholeNumber(x):
		return Value{types.Int(x)}, nil
	case d.wholeAsInt:
		return Value{types.Double(x)}, err
	case math.IsInf(x, 0) || !strings.ContainsAny(digits, ".eE"):
		return Value{largeNumber{types.Double(x), digits}}, nil
	case x == 0:
		// Negative zero becomes zero. It would otherwise be written as -0, which would change stored fingerprints.
		return Value{types.Double(0)}, nil
	}
	return Value{types.Double(x)}, nil
}
