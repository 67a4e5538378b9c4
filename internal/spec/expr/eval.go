package expr

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/interpreter"

	"github.com/duopool/duopool/internal/text"
)

// Vars are the values of the variables, by name. A variable whose value is not known yet is left out.
type Vars map[string]Value

// EvaluationCost adds up what evaluating expressions has cost, in the units of MaxCost, and how many bytes of text and values they have made.
type EvaluationCost struct {
	Cost  int
	Bytes int
	// Budget, unless it is nil, limits many evaluations together.
	Budget Budget
}

// Budget is told of an evaluation's work as that is done.
type Budget interface {
	// Check is called each time that some steps have been added to used. An error stops the evaluation.
	Check(used *EvaluationCost, steps int) error
}

func (used *EvaluationCost) addSteps(steps int) error {
	if used.Cost += steps; used.Budget == nil {
		return nil
	}
	return used.Budget.Check(used, steps)
}

type compiledExpression struct {
	readsDeclaredString bool
	source              string
	refs                []VariableRef
	result              *cel.Type
	// harmless is true if no value of the expression could be mistaken for code by a shell.
	harmless bool
	// branches is true if the expression has &&, || or a conditional.
	branches bool
	// outermost is the name of the function or operator at the root of the expression, or is empty if the root is not a
	// call.
	outermost string
	program   cel.Program
}

func (e *compiledExpression) String() string {
	return opening + " " + text.SingleLine(e.source, 100) + " " + closing
}

type celActivation struct {
	vars   Vars
	budget costBudget
}

func (a *celActivation) Parent() interpreter.Activation { return nil }

func (a *celActivation) ResolveName(name string) (any, bool) {
	if name == budgetVariable {
		return &a.budget, true
	}
	v, ok := a.vars[name]
	return v.val, ok
}

func (e *compiledExpression) eval(vars Vars, used *EvaluationCost) (Value, error) {
	if err := used.addSteps(0); err != nil {
		return Value{}, err
	}
	input := &celActivation{vars: vars, budget: costBudget{used: used, reportAt: stepsPerReport}}
	result, _, err := e.program.Eval(input)
	if err := input.budget.report(); err != nil {
		return Value{}, err
	}
	if input.budget.spent > MaxCost {
		err = errTooCostly
	}
	if err != nil {
		return Value{}, e.addContextToError(err, vars)
	}
	if optional, ok := result.(*types.Optional); ok {
		if result = types.NullValue; optional.HasValue() {
			result = optional.GetValue()
		}
	}
	return Value{result}, nil
}

// addContextToError wraps an error with the expression's source and the values that it read.
func (e *compiledExpression) addContextToError(err error, vars Vars) error {
	var values []string
	for _, ref := range e.refs {
		if value := describeVariableValue(ref, vars); !slices.Contains(values, value) {
			values = append(values, value)
		}
	}
	if len(values) == 0 {
		return fmt.Errorf("%s: %w", e, err)
	}
	return fmt.Errorf("%s: %w, where %s", e, err, strings.Join(values[:min(len(values), 4)], " and "))
}

// describeVariableValue describes, for an error message, the value that a reference such as tasks.a.outputs.b names. If that value is
// missing, it describes the longest prefix of the reference that exists.
func describeVariableValue(ref VariableRef, vars Vars) string {
	v, known := vars[ref[0]]
	if !known {
		return ref[0] + " is not known"
	}
	for i := 1; i < len(ref); i++ {
		next, found := v.Field(ref[i])
		if !found && ref[0] == "tasks" && i == 3 {
			phase, _ := vars["tasks"].Field(ref[1])
			phase, _ = phase.Field("phase")
			return fmt.Sprintf("task %s is %s and has no output %s; give the output a default", ref[1], phase, ref[3])
		}
		if !found {
			return fmt.Sprintf("%s is %s", ref[:i], v)
		}
		v = next
	}
	if s, _ := v.Text(); len(ref) == 4 && ref[0] == "tasks" && ref[2] == "outputs" && v.IsString() && json.Valid([]byte(s)) {
		return fmt.Sprintf("%s is %s (%s)", ref, v, outputIsText)
	}
	return fmt.Sprintf("%s is %s", ref, v)
}
