package manifest

import (
	"fmt"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/text"
)

// Diagnostic is an error or a warning at a line of a file.
type Diagnostic struct {
	File    string `json:"file"`
	Line    int    `json:"line"`
	Field   string `json:"field"`
	Message string `json:"message"`
	Warning bool   `json:"warning"`
}

func (p Diagnostic) String() string {
	severity := ""
	if p.Warning {
		severity = "warning: "
	}
	const longest = 1200
	return text.SingleLine(fmt.Sprintf("%s:%d: %s%s: %s", p.File, p.Line, severity, text.SingleLine(p.Field, longest/4), p.Message), longest)
}

func messageOf(err *field.Error) string {
	if err.Type == field.ErrorTypeForbidden {
		return err.Detail
	}
	return err.ErrorBody()
}

// addDiagnostics records errors or warnings, with a prefix to each message.
func (w *Workflow) addDiagnostics(errs field.ErrorList, warning bool, prefix string) {
	for _, err := range errs {
		w.Diagnostics = append(w.Diagnostics, Diagnostic{File: w.File.Name, Line: w.LineOfField(err.Field), Field: err.Field, Message: prefix + messageOf(err), Warning: warning})
	}
}

// mergeErrorsByField merges the errors about fields' JSON types with the errors about their values. If a field has both, only the type
// error is kept. A bare number that is given as a duration keeps the type error, but gets the clearer message about
// durations.
func mergeErrorsByField(typeErrors, valueErrors field.ErrorList) field.ErrorList {
	byField := map[string]*field.Error{}
	for _, err := range typeErrors {
		byField[err.Field] = err
	}
	all := typeErrors
	for _, err := range valueErrors {
		if same := byField[err.Field]; same != nil {
			if strings.HasPrefix(err.Detail, "must be a duration") {
				same.Detail = err.Detail
			}
		} else if byField[err.Field[:max(strings.LastIndexAny(err.Field, ".["), 0)]] == nil {
			all = append(all, err)
		}
	}
	return all
}
