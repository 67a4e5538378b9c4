package manifest

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// IsHistory reports whether the document is a DurationHistory.
func (d *Document) IsHistory() bool {
	return d.APIVersion == v1alpha1.GroupVersion.String() && d.Kind == v1alpha1.DurationHistoryKind
}

// History decodes as much of a DurationHistory as it can, and returns that with the mistakes that it found.
func (d *Document) History() (*v1alpha1.DurationHistory, []Diagnostic) {
	raw, diagnostics := d.JSON()
	object, typeErrors := decodeAs[v1alpha1.DurationHistory](raw)
	w := &Workflow{Document: d, Diagnostics: diagnostics}
	w.addDiagnostics(mergeErrorsByField(typeErrors, slices.Concat(checkMetadata(object.ObjectMeta), dag.CheckHistory(&object.Spec))), false, "")
	return &object, w.Diagnostics
}
