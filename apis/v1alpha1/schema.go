package v1alpha1

// ValueType is a type of JSON Schema.
//
// +kubebuilder:validation:Enum=string;integer;number;boolean;array;object
type ValueType string

// These are the types that a parameter or an input can have.
const (
	TypeString  ValueType = "string"
	TypeInteger ValueType = "integer"
	TypeNumber  ValueType = "number"
	TypeBoolean ValueType = "boolean"
	TypeArray   ValueType = "array"
	TypeObject  ValueType = "object"
)

// Values is a list of JSON values.
//
// +listType=atomic
type Values []Value

// ValueSchema says which values a parameter or an input takes, in the words of JSON Schema.
type ValueSchema struct {
	// type is string, integer, number, boolean, array or object. A text that spells a value of that type is read as that value.
	// Without a type, any JSON is taken as it is.
	// +optional
	Type ValueType `json:"type,omitempty"`

	// enum lists the only values that are allowed.
	// +optional
	Enum *Values `json:"enum,omitempty"`

	// minimum is the least that an integer or a number may be.
	// +optional
	Minimum *Value `json:"minimum,omitempty"`

	// maximum is the most that an integer or a number may be.
	// +optional
	Maximum *Value `json:"maximum,omitempty"`

	// pattern is a regular expression that must match somewhere in a string.
	// +optional
	Pattern string `json:"pattern,omitempty"`
}
