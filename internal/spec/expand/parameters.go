package expand

import (
	"fmt"
	"maps"
	"slices"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
)

// specUnit has what the expressions of one spec share. A run has one for its own spec, and one for each library.
type specUnit struct {
	params    map[string]expr.Value
	paramsVar expr.Value
	// historyPrefix sets a library's parameters apart from the run's in a DurationHistory.
	historyPrefix string
	// inArguments says whether values are escaped in the fields where the kubelet expands $(NAME).
	inArguments expr.EscapeMode
}

func (c *compiler) compileParameters(path *field.Path) {
	names := map[string]bool{}
	for i, parameter := range c.spec.Parameters {
		c.CheckUniqueName(parameter.Name, "parameter", names, path.Index(i).Child("name"))
		schema, errs := expr.NewSchema(parameter.ValueSchema, path.Index(i))
		c.AddErrors(errs...)
		c.paramTypes[parameter.Name] = schema.StaticType()
		var err error
		switch {
		case parameter.Value != nil:
			c.unit.params[parameter.Name], err = schema.ConvertJSON(parameter.Value.Raw)
		case c.caller != nil:
			c.takeParameterFromRun(parameter.Name, schema)
		case c.opts.Unbound:
			c.program.unbound = true
		default:
			c.AddErrors(field.Required(path.Index(i).Child("value"),
				"the parameter "+parameter.Name+" has no value; give it one in the Workflow's spec.parameters, or with -p "+parameter.Name+"=VALUE"))
		}
		if err != nil {
			c.AddErrors(invalidParameter(path.Index(i), parameter.Name, err))
		}
	}
	for name, value := range c.unit.params {
		c.program.paramsForHistory[c.unit.historyPrefix+name] = value
	}
	c.unit.paramsVar = expr.MapOf(c.unit.params)
}

func invalidParameter(path *field.Path, name string, err error) *field.Error {
	return field.Invalid(path.Child("value"), field.OmitValueType{}, "the parameter "+name+" "+err.Error())
}

// takeParameterFromRun gives a library's parameter that has no value that of the run's parameter of the same name. A problem is only
// reported if a graph that the run uses reads the parameter.
func (c *compiler) takeParameterFromRun(name string, schema expr.Schema) {
	value, given := c.caller.unit.params[name]
	if !given {
		// The Workflow that runs a template may yet give the value, and so may one that uses a template with only graphs.
		if _, declared := c.caller.paramTypes[name]; !declared && len(c.caller.spec.Tasks) > 0 {
			c.paramErrors[name] = fmt.Errorf("the parameter %s has no value in this template; give the Workflow a parameter of that name", name)
		}
		return
	}
	var err error
	if c.unit.params[name], err = schema.Convert(value); err != nil {
		c.paramErrors[name] = fmt.Errorf("the Workflow's parameter %s %w", name, err)
	}
}

// compileInputs checks the inputs that a graph declares.
func (c *compiler) compileInputs(g *graphDef) {
	names := map[string]bool{}
	g.texts, g.inputSchemas = compiledExpressions{}, map[string]expr.Schema{}
	for i, input := range g.spec.Inputs {
		path := g.path.Child("inputs").Index(i)
		c.CheckUniqueName(input.Name, "input", names, path.Child("name"))
		schema, errs := expr.NewSchema(input.ValueSchema, path)
		g.inputSchemas[input.Name] = schema
		c.AddErrors(errs...)
		c.compileJSONExpressions(g.texts, input.Default, path.Child("default"), &expressionScope{compiler: c}, expr.Anything)
		c.checkLiteralInput(g, input.Name, input.Default, path.Child("default"))
	}
}

// checkLiteralInput checks a value that has no expression, so that a mistake shows even in a call that is made late in the run.
func (c *compiler) checkLiteralInput(g *graphDef, name string, value *v1alpha1.Value, path *field.Path) {
	if value == nil || expr.ContainsExpression(string(value.Raw)) {
		return
	}
	if _, err := g.inputSchemas[name].ConvertJSON(value.Raw); err != nil {
		c.AddErrors(g.invalidInput(name, path, err))
	}
}

func (g *graphDef) invalidInput(name string, path *field.Path, err error) *field.Error {
	return fieldError(path, fmt.Errorf("the input %s of the graph %s %w", name, g.spec.Name, err))
}

// checkInputsOfCall checks that a task gives the graph that it runs just the inputs that the graph takes.
func (c *compiler) checkInputsOfCall(def *taskDef) {
	g, given, path := def.call, def.spec.Inputs, def.path.Child("inputs")
	name := g.spec.Name
	if def.spec.Uses != nil {
		name += " of " + def.spec.Uses.Template
	}
	for _, input := range g.spec.Inputs {
		if _, isGiven := given[input.Name]; !isGiven && input.Default == nil {
			c.AddErrors(field.Required(path.Key(input.Name), fmt.Sprintf("the graph %s needs this input; give it, or give it a default there", name)))
		}
	}
	for _, input := range slices.Sorted(maps.Keys(given)) {
		if _, declared := g.inputSchemas[input]; !declared {
			c.AddErrors(field.Forbidden(path.Key(input), "the graph "+name+" has no such input"+suggestName(c, input, g.inputSchemas)))
		} else {
			c.checkLiteralInput(g, input, new(given[input]), path.Key(input))
		}
	}
}

// evaluateInputsOfCall returns all the inputs of the graph that a task runs, each converted to its type. While the task is pending,
// those that cannot be evaluated are left out.
func (e *exprEvaluator) evaluateInputsOfCall(n *taskNode) (map[string]expr.Value, *field.Error) {
	g := n.def.call
	inputs, problem := e.evaluateInputs(n.def, n.pending)
	for i := 0; i < len(g.spec.Inputs) && problem == nil; i++ {
		input, err := &g.spec.Inputs[i], error(nil)
		value, known := inputs[input.Name]
		path := func() *field.Path { return n.def.path.Child("inputs").Key(input.Name) }
		if _, given := n.def.spec.Inputs[input.Name]; !given {
			path = func() *field.Path { return g.path.Child("inputs").Index(i).Child("default") }
			value, err = e.withExpressionsAndVars(g.texts, expr.Vars{"params": g.unit.paramsVar}).evaluateValue(input.Default)
			if known = err == nil; !known && !n.pending {
				problem = fieldError(path(), err)
			}
		}
		if !known {
			continue
		}
		if inputs[input.Name], err = g.inputSchemas[input.Name].Convert(value); err != nil && n.pending {
			delete(inputs, input.Name)
		} else if err != nil {
			problem = g.invalidInput(input.Name, path(), err)
		}
	}
	return inputs, problem
}

// ParameterValues returns the JSON of each of a spec's parameters that has a value, as expressions read it.
func ParameterValues(spec *v1alpha1.WorkflowSpec) map[string]v1alpha1.Value {
	values := map[string]v1alpha1.Value{}
	for _, parameter := range spec.Parameters {
		if parameter.Value != nil {
			values[parameter.Name] = ConvertToSchema(*parameter.Value, parameter.ValueSchema)
		}
	}
	return values
}

// ConvertToSchema returns a value as a schema's type has it. A value that does not fit stays as it is, for a later check to report.
func ConvertToSchema(value v1alpha1.Value, spec v1alpha1.ValueSchema) v1alpha1.Value {
	schema, _ := expr.NewSchema(spec, nil) // A schema with mistakes takes any value.
	if converted, err := schema.ConvertJSON(value.Raw); err == nil && spec != (v1alpha1.ValueSchema{}) {
		value.Raw, _ = converted.JSON() // It came from JSON.
	}
	return value
}
