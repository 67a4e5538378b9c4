package expr

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/duopool/duopool/internal/text"
)

// Value is an input or a result of an expression: a JSON value, a time or a duration.
type Value struct{ val ref.Val }

// Null is JSON's null.
var Null = Value{types.NullValue}

// String returns s as a Value.
func String(s string) Value { return Value{types.String(s)} }

// Int returns n as a Value.
func Int(n int) Value { return Value{types.Int(n)} }

// Time returns t as a Value.
func Time(t time.Time) Value { return Value{types.Timestamp{Time: t.UTC()}} }

// ListOf returns a list of the items.
func ListOf(items []Value) Value {
	vals := make([]ref.Val, len(items))
	for i, item := range items {
		vals[i] = item.val
	}
	return Value{types.NewRefValList(types.DefaultTypeAdapter, vals)}
}

var emptyMap = Value{types.NewRefValMap(types.DefaultTypeAdapter, map[ref.Val]ref.Val{})}

// MapOf returns a map of the entries.
func MapOf(entries map[string]Value) Value {
	if len(entries) == 0 {
		return emptyMap
	}
	vals := make(map[ref.Val]ref.Val, len(entries))
	for key, value := range entries {
		vals[types.String(key)] = value.val
	}
	return Value{types.NewRefValMap(types.DefaultTypeAdapter, vals)}
}

// Boolean returns true or false as a Value.
func Boolean(b bool) Value { return Value{types.Bool(b)} }

// Bool returns the value if it is true or false.
func (v Value) Bool() (value, ok bool) {
	b, ok := v.val.(types.Bool)
	return bool(b), ok
}

// IsString reports whether the value is a string.
func (v Value) IsString() bool { return v.val.Type() == types.StringType }

// Len returns the number of items in a list, or false for any other value.
func (v Value) Len() (int, bool) {
	_, isList := v.val.(traits.Lister)
	return shallowSize(v.val), isList
}

// Items returns the items of a list, or false for any other value.
func (v Value) Items() ([]Value, bool) {
	list, ok := v.val.(traits.Lister)
	if !ok {
		return nil, false
	}
	items := make([]Value, 0, shallowSize(list))
	for it := list.Iterator(); it.HasNext() == types.True; {
		items = append(items, Value{it.Next()})
	}
	return items, true
}

// Field returns an entry of a map.
func (v Value) Field(name string) (Value, bool) {
	if m, ok := v.val.(traits.Mapper); ok {
		if entry, found := m.Find(types.String(name)); found {
			return Value{entry}, true
		}
	}
	return Null, false
}

// Text returns the value as it is inserted into a text. A string is unchanged, and a list or a map becomes JSON.
func (v Value) Text() (string, error) {
	switch val := v.val.(type) {
	case types.String:
		return string(val), nil
	case types.Bytes:
		if !utf8.Valid(val) {
			return "", errors.New("the bytes are not UTF-8; use base64.encode")
		}
		return string(val), nil
	case types.Timestamp:
		return val.UTC().Format(time.RFC3339Nano), nil
	case types.Duration:
		return val.String(), nil
	}
	raw, err := v.JSON()
	return string(raw), err
}

// JSON returns the value as compact JSON, with the keys of maps in order.
func (v Value) JSON() ([]byte, error) {
	e := jsonValueEncoder{limit: maxBytes}
	err := e.encode(v.val)
	return e.Bytes(), err
}

// String returns the beginning of the value's JSON, for a message.
func (v Value) String() string {
	const longest = 80
	e := jsonValueEncoder{limit: longest}
	if err := e.encode(v.val); err != nil && e.Len() == 0 {
		return fmt.Sprint(v.val.Value())
	}
	return text.SingleLine(e.String(), longest)
}

type jsonValueEncoder struct {
	bytes.Buffer
	limit int
}

func (e *jsonValueEncoder) encode(v ref.Val) error {
	if e.Len() > e.limit {
		return errTooLarge
	}
	switch v := v.(type) {
	case types.Null:
		e.WriteString("null")
	case types.Bool, types.Int, types.Uint:
		fmt.Fprint(e, v.Value())
	case largeNumber:
		e.WriteString(v.digits)
	case verbatimJSON:
		e.WriteString(v.json)
	case types.Double:
		raw, err := json.Marshal(float64(v))
		e.Write(raw)
		return err
	case types.String, types.Bytes, types.Timestamp, types.Duration:
		return e.encodeText(v)
	case *types.Optional:
		if v.HasValue() {
			return e.encode(v.GetValue())
		}
		e.WriteString("null")
	case traits.Lister:
		return e.encodeEach('[', v.Iterator(), e.encode, ']')
	case traits.Mapper:
		return e.encodeEach('{', orderedMap{v}.Iterator(), func(key ref.Val) error {
			err := e.encodeText(key)
			e.WriteByte(':')
			return cmp.Or(err, e.encode(v.Get(key)))
		}, '}')
	default:
		return fmt.Errorf("a %s cannot be written as text", v.Type().TypeName())
	}
	return nil
}

func (e *jsonValueEncoder) encodeText(v ref.Val) error {
	s, err := Value{v}.Text()
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
		e.WriteString(`"` + s + `"`)
		return err
	}
	quoter := json.NewEncoder(e)
	quoter.SetEscapeHTML(false)
	err = cmp.Or(err, quoter.Encode(s))
	e.Truncate(e.Len() - len("\n"))
	return err
}

func (e *jsonValueEncoder) encodeEach(openBracket byte, items traits.Iterator, encode func(ref.Val) error, closeBracket byte) error {
	e.WriteByte(openBracket)
	for i := 0; items.HasNext() == types.True; i++ {
		if i > 0 {
			e.WriteByte(',')
		}
		if err := encode(items.Next()); err != nil {
			return err
		}
	}
	return e.WriteByte(closeBracket)
}
