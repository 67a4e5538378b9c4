package expand

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// This file warns of specs that are valid, but are likely to do something that their author does not expect.

// outputReference is a reference to tasks.TASK.outputs.NAME.
type outputReference struct {
	def  *taskDef
	name string
}

// warnOfOutputsThatMayBeMissing warns if a finally task reads an output of a main task that would be missing had that task
// failed.
func (c *compiler) warnOfOutputsThatMayBeMissing(def *taskDef, compiled *expr.InterpolatedText, reads []outputReference, path *field.Path) {
	// A condition, or a branch within the expression, suggests that the author has allowed for failure.
	if len(reads) == 0 || (def.spec.When != nil && path.String() != def.path.Child("when").String()) || compiled.CanShortCircuit() {
		return
	}
	for _, read := range reads {
		hasDefault := slices.ContainsFunc(read.def.spec.Outputs, func(o v1alpha1.Output) bool { return o.Name == read.name && o.Default != nil })
		if !hasDefault && read.def.spec.ForEach == nil {
			c.Warn(path, fmt.Sprintf("this finally task fails unless %s succeeds, since the output %s has no default; give it one, or write outputs.?%[2]s.orValue(...)",
				read.def.spec.Name, read.name))
		}
	}
}

// warnOfInputsNeverGiven catches a misspelt name in inputs.?NAME, which would always give its fallback.
func (c *compiler) warnOfInputsNeverGiven(names []string, path *field.Path) {
	if len(names) > 0 && c.inputNames == nil {
		c.inputNames = map[string]bool{}
		dag.AnyTask(c.spec, func(t v1alpha1.Task) bool {
			for name := range t.Inputs {
				c.inputNames[name] = true
			}
			return false
		})
		for _, g := range c.spec.Graphs {
			for _, input := range g.Inputs {
				c.inputNames[input.Name] = true
			}
		}
	}
	for _, name := range names {
		if !c.inputNames[name] {
			c.Warn(path, fmt.Sprintf("no task gives an input named %q%s", name, suggestName(c, name, c.inputNames)))
		}
	}
}

// warnOfOutputsConvertedToText warns about each output that has a `value` but no `format`, unless the value is certainly a string.
// Other tasks would read a number or a list in such an output as text.
func (c *compiler) warnOfOutputsConvertedToText(def *taskDef) {
	for i, output := range def.spec.Outputs {
		if output.Value != nil && output.Format == "" && !c.evaluatesToString(def, output.Value) {
			c.Warn(def.path.Child("outputs").Index(i).Child("value"),
				"other tasks read this value as text, even if it is a number or a list; add format: JSON to keep its type, or format: Text if text is meant")
		}
	}
}

// evaluatesToString reports whether a value is surely a string.
func (c *compiler) evaluatesToString(def *taskDef, value *v1alpha1.Value) bool {
	var source string
	if !isString(value) || json.Unmarshal(value.Raw, &source) != nil {
		return false
	}
	compiled := def.texts[source]
	if compiled == nil {
		return true
	}
	if is, known := compiled.EvaluatesToString(); known {
		return is
	}
	result, err := compiled.Value(expr.Vars{"params": expr.MapOf(c.unit.params)}, &expr.EvaluationCost{})
	return err == nil && result.IsString()
}

// warnOfPodWithoutCommand warns about a task that has no command and only computes outputs from expressions. Its author may
// not expect that it still gets a pod, which runs its image's entrypoint.
func (c *compiler) warnOfPodWithoutCommand(def *taskDef) {
	spec, task := def.spec, &def.withDummyValues
	written := slices.ContainsFunc(spec.Outputs, func(o v1alpha1.Output) bool { return o.Value == nil })
	if len(spec.Outputs) == 0 || written || len(spec.Args)+len(spec.Produces) > 0 || task.Template == nil {
		return
	}
	for _, pool := range []placement.Pool{placement.A, placement.B} {
		if pod := &task.Template.On[pool]; task.CanRunOn(pool) && !task.HasCommand(pool) && len(pod.Spec.Containers[pod.Main].Args) == 0 {
			c.Warn(def.path.Child("outputs"), `this task only has values and no command, but it still gets a pod, which runs its image's entrypoint; `+
				`give it a command such as ["true"], or put the expression where it is used`)
		}
	}
}

// warnOfUnquotedValues warns if an expression's value is put unquoted into a task's script, or into a command line that the
// task passes to a shell with -c. Such a value could run as code.
func (c *compiler) warnOfUnquotedValues(def *taskDef) {
	warn := func(code, quoting string, at *field.Path) {
		if compiled := def.texts[code]; compiled != nil && compiled.FirstUnquotedExpression(quoting) != "" {
			c.Warn(at, fmt.Sprintf("%s is put into a script unquoted, where its value could run as code; use %s(...), pass it in env, or say that you mean it with raw(...)", compiled.FirstUnquotedExpression(quoting), quoting))
		}
	}
	spec := def.spec
	_, program := text.ParseShebang(spec.Script)
	if len(spec.Command) > 0 {
		program = spec.Command[0]
	}
	shell := program == "" || text.IsShell(program)
	if shell {
		warn(spec.Script, "shellQuote", def.path.Child("script"))
	} else {
		warn(spec.Script, "toJSON", def.path.Child("script"))
	}
	words := slices.Concat(spec.Command, spec.Args)
	i := slices.IndexFunc(words, func(word string) bool { return strings.HasPrefix(word, "-") && strings.HasSuffix(word, "c") }) + 1
	switch {
	case !shell || len(spec.Command) == 0 || i == 0 || i == len(words):
	case i < len(spec.Command):
		warn(words[i], "shellQuote", def.path.Child("command").Index(i))
	default:
		warn(words[i], "shellQuote", def.path.Child("args").Index(i-len(spec.Command)))
	}
}
