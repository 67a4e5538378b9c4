package expr

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/traits"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// Schema is a checked v1alpha1.ValueSchema. The zero value takes any value.
type Schema struct {
	kind             v1alpha1.ValueType
	choices          []Value
	minimum, maximum *Value
	pattern          *regexp.Regexp
}

var declaredTypes = map[v1alpha1.ValueType]struct {
	static StaticType
	kind   *types.Type
	noun   string
}{
	v1alpha1.TypeString:  {DeclaredString, types.StringType, "a string"},
	v1alpha1.TypeInteger: {DeclaredInteger, types.IntType, "an integer, such as 10"},
	v1alpha1.TypeNumber:  {DeclaredNumber, types.DoubleType, "a number, such as 0.5"},
	v1alpha1.TypeBoolean: {DeclaredBoolean, types.BoolType, "true or false"},
	v1alpha1.TypeArray:   {DeclaredArray, types.ListType, `an array, such as ["a", "b"]`},
	v1alpha1.TypeObject:  {DeclaredObject, types.MapType, `an object, such as {"a": 1}`},
}

// NewSchema checks the schema of the parameter or the input at path.
func NewSchema(spec v1alpha1.ValueSchema, path *field.Path) (s Schema, errs field.ErrorList) {
	if _, known := declaredTypes[spec.Type]; !known && spec.Type != "" {
		return s, field.ErrorList{field.NotSupported(path.Child("type"), string(spec.Type), slices.Sorted(maps.Keys(declaredTypes)))}
	}
	s.kind = spec.Type
	bound := func(name string, raw *v1alpha1.Value) *Value {
		if raw == nil {
			return nil
		}
		value, _ := FromSpecJSON(raw.Raw) // A value that cannot be read is no number either.
		if _, isNumber := value.float(); !isNumber || (s.kind != v1alpha1.TypeInteger && s.kind != v1alpha1.TypeNumber) {
			errs = append(errs, field.Forbidden(path.Child(name), "needs type: integer or type: number, and is itself a number without quotes"))
			return nil
		}
		return &value
	}
	if s.minimum, s.maximum = bound("minimum", spec.Minimum), bound("maximum", spec.Maximum); s.minimum != nil && s.maximum != nil && s.maximum.isLess(*s.minimum) {
		errs = append(errs, field.Forbidden(path.Child("maximum"), "is less than minimum; swap the two"))
	}
	if spec.Pattern != "" {
		var err error
		if s.pattern, err = regexp.Compile(spec.Pattern); err != nil {
			errs = append(errs, field.Invalid(path.Child("pattern"), spec.Pattern, "must be a regular expression in Go's syntax: "+err.Error()))
		} else if s.kind != v1alpha1.TypeString {
			errs = append(errs, field.Forbidden(path.Child("pattern"), "is only for a string; add type: string"))
		}
	}
	if spec.Enum != nil && len(*spec.Enum) == 0 {
		errs = append(errs, field.Required(path.Child("enum"), "give at least one value, or leave enum out"))
	}
	var choices []Value
	for i, raw := range ptr.Deref(spec.Enum, nil) {
		choice, err := s.ConvertJSON(raw.Raw)
		if choices = append(choices, choice); err != nil {
			errs = append(errs, field.Forbidden(path.Child("enum").Index(i), err.Error()))
		}
	}
	if len(errs) > 0 {
		return Schema{}, errs
	}
	s.choices = choices
	return s, nil
}

// StaticType returns the type that all the schema's values have.
func (s Schema) StaticType() StaticType {
	if s.kind == "" && len(s.choices) > 0 && !slices.ContainsFunc(s.choices, func(v Value) bool { return !v.IsString() }) {
		return DeclaredString
	}
	return declaredTypes[s.kind].static
}

// ConvertJSON is like Convert, for a value in a spec.
func (s Schema) ConvertJSON(raw []byte) (Value, error) {
	value, err := FromSpecJSON(raw)
	if err != nil {
		return Null, err
	}
	return s.Convert(value)
}

// Convert returns a value as the schema's type has it, or an error that says what the schema takes.
func (s Schema) Convert(given Value) (Value, error) {
	value, fits := s.toType(given)
	switch {
	case !fits && s.kind == v1alpha1.TypeString:
		return Null, fmt.Errorf("must be a string, not %s; put it in quotes", given)
	case !fits:
		return Null, fmt.Errorf("must be %s, not %s", declaredTypes[s.kind].noun, given)
	case s.minimum != nil && value.isLess(*s.minimum):
		return Null, fmt.Errorf("must be at least %s, not %s", s.minimum, value)
	case s.maximum != nil && s.maximum.isLess(value):
		return Null, fmt.Errorf("must be at most %s, not %s", s.maximum, value)
	case s.pattern != nil && !s.pattern.MatchString(string(value.val.(types.String))):
		return Null, fmt.Errorf("must match the pattern %s, which %s does not", s.pattern, value)
	case s.choices == nil:
		return value, nil
	}
	return s.choose(value)
}

// choose returns the choice that equals a value, or else the one that is spelled alike, as "1" and 1 are.
func (s Schema) choose(value Value) (Value, error) {
	spelled, _ := value.Text() // A value with no text equals no choice.
	texts := make([]string, len(s.choices))
	for i, choice := range s.choices {
		if texts[i], _ = choice.Text(); choice.val.Equal(value.val) == types.True {
			return choice, nil
		}
	}
	if i := slices.Index(texts, spelled); i >= 0 {
		return s.choices[i], nil
	}
	if read := parseSpelling(strings.TrimSpace(spelled)); value.IsString() && read != Null && !read.IsString() {
		if choice, err := s.choose(read); err == nil && !choice.IsString() {
			return choice, nil
		}
	}
	return Null, fmt.Errorf("must be one of %s, not %s%s", text.SingleLine(strings.Join(texts, ", "), 300), value, text.DidYouMean(spelled, slices.Values(texts)))
}

func (s Schema) toType(value Value) (_ Value, fits bool) {
	if s.kind == "" {
		return value, true
	}
	if spelled, isText := value.val.(types.String); isText && s.kind != v1alpha1.TypeString {
		value = parseSpelling(strings.TrimSpace(string(spelled)))
	}
	switch x, isNumber := value.float(); {
	case isNumber && s.kind == v1alpha1.TypeNumber:
		return Value{types.Double(x)}, !math.IsInf(x, 0) && !math.IsNaN(x)
	case isNumber && value.val.Type() == types.DoubleType && s.kind == v1alpha1.TypeInteger:
		return Value{types.Int(x)}, isExactWholeNumber(x)
	}
	return value, value.val.Type().TypeName() == declaredTypes[s.kind].kind.TypeName()
}

// decimalNumber matches the numbers that people write, some of which JSON does not allow, such as 007, +1 and .5.
var decimalNumber = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)

// parseSpelling returns the value that a text spells, or Null.
func parseSpelling(s string) Value {
	if strings.EqualFold(s, "true") || strings.EqualFold(s, "false") {
		s = strings.ToLower(s)
	}
	value, err := FromSpecJSON([]byte(s))
	if decimalNumber.MatchString(s) {
		value, err = jsonValueDecoder{wholeAsInt: true}.decodeNumber(s)
	}
	if err != nil {
		return Null
	}
	return value
}

func (v Value) float() (_ float64, isNumber bool) {
	switch x := v.val.(type) {
	case types.Int:
		return float64(x), true
	case types.Uint:
		return float64(x), true
	case types.Double:
		return float64(x), true
	case largeNumber:
		return float64(x.Double), true
	}
	return 0, false
}

// isLess compares two numbers.
func (v Value) isLess(other Value) bool {
	return v.val.(traits.Comparer).Compare(other.val) == types.IntNegOne
}
