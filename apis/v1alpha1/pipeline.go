package v1alpha1

import "bytes"

// Value is any JSON.
//
// +kubebuilder:validation:Type=""
// +kubebuilder:pruning:PreserveUnknownFields
type Value struct {
	// Raw is the JSON. It is empty for null.
	Raw []byte `json:"-"`
}

// MarshalJSON returns Raw.
func (v Value) MarshalJSON() ([]byte, error) {
	if len(v.Raw) == 0 {
		return []byte("null"), nil
	}
	return v.Raw, nil
}

// UnmarshalJSON sets Raw.
func (v *Value) UnmarshalJSON(raw []byte) error {
	if string(raw) != "null" {
		v.Raw = bytes.Clone(raw)
	}
	return nil
}

// Parameter is a named value of a Workflow.
type Parameter struct {
	// name is the parameter's name in expressions, as in params.NAME.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Name string `json:"name"`

	// value is any JSON. It is data, and is not searched for expressions. A parameter with no value
	// must be given one by whoever starts the run.
	// +optional
	Value *Value `json:"value,omitempty"`

	// description says what the parameter is for.
	// +optional
	Description string `json:"description,omitempty"`

	ValueSchema `json:",inline"`
}

// OutputFormat says how an output is read.
//
// +kubebuilder:validation:Enum=Text;JSON
type OutputFormat string

// These are the formats of an output.
const (
	OutputText OutputFormat = "Text"
	OutputJSON OutputFormat = "JSON"
)

// Output is a value of up to 256 KiB that a task leaves for others.
type Output struct {
	// name is the output's name in expressions, as in tasks.TASK.outputs.NAME.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Name string `json:"name"`

	// path is the file in the main container that holds the value when the task ends.
	// +optional
	Path string `json:"path,omitempty"`

	// stdout takes the value from the task's standard output, in place of a file.
	// +optional
	Stdout bool `json:"stdout,omitempty"`

	// value gives the output directly, in place of path or stdout. Its expressions see what the task itself sees, and it
	// applies once the task has succeeded.
	// +optional
	Value *Value `json:"value,omitempty"`

	// format is Text (the default), which drops one final newline, or JSON.
	// +optional
	Format OutputFormat `json:"format,omitempty"`

	// default is the value if the file is missing, standard output is empty, or the task was omitted
	// or did not succeed.
	// +optional
	Default *Value `json:"default,omitempty"`
}

// Graph is a group of tasks with inputs and outputs. Graphs may run each other, and themselves
// under a condition.
type Graph struct {
	// name is what tasks call this graph.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Name string `json:"name"`

	// inputs are values that its tasks read as inputs.NAME.
	// +optional
	// +listType=atomic
	Inputs []GraphInput `json:"inputs,omitempty"`

	// tasks are the graph's steps. They can refer only to each other.
	// +listType=atomic
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=5000
	Tasks []Task `json:"tasks"`

	// parallelism limits how many of the graph's tasks run at once. Each item of a fan-out counts as one, and so does an
	// inner graph.
	// +optional
	// +kubebuilder:validation:Minimum=0
	Parallelism int32 `json:"parallelism,omitempty"`

	// outputs are the outputs of a task that runs this graph.
	// +optional
	// +listType=atomic
	Outputs []GraphOutput `json:"outputs,omitempty"`
}

// GraphInput is a value that a graph takes.
type GraphInput struct {
	// name is the input's name in expressions, as in inputs.NAME.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Name string `json:"name"`

	// default is the value if a task gives none. Its expressions see params and workflow.
	// +optional
	Default *Value `json:"default,omitempty"`

	// description says what the input is for.
	// +optional
	Description string `json:"description,omitempty"`

	ValueSchema `json:",inline"`
}

// GraphOutput is a value that a graph gives.
type GraphOutput struct {
	// name is the output's name in expressions, as in tasks.TASK.outputs.NAME.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Name string `json:"name"`

	// value is evaluated once the graph's tasks have ended.
	Value Value `json:"value"`
}
