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

// History returns as much of a DurationHistory as can be decoded, and its mistakes.
func (d *Document) History() (*v1alpha1.DurationHistory, []Diagnostic) {
	raw, diagnostics := d.JSON()
	object, wrongShape := decodeAs[v1alpha1.DurationHistory](raw)
	w := &Workflow{Document: d, Diagnostics: diagnostics}
	w.add(combine(wrongShape, slices.Concat(checkMetadata(object.ObjectMeta), dag.CheckHistory(&object.Spec))), false, "")
	return &object, w.Diagnostics
}
