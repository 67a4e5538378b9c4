package decision

import (
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestRunKeepsItsTemplatesUntilANewRunIDOrARetryForTheLatest(t *testing.T) {
	for _, c := range []struct {
		runID, retry, observed string
		keeps                  bool
	}{{"", "", "", true}, {"new", "", "", false}, {"", "1", "", true}, {"", `{"latest":true}`, "", false}, {"", `{"latest":true}`, `{"latest":true}`, true}} {
		wf := &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Annotations: map[string]string{v1alpha1.AnnotationRetry: c.retry}}, Spec: v1alpha1.WorkflowSpec{RunID: c.runID}}
		if KeepsTemplateVersions(wf, &v1alpha1.WorkflowStatus{ObservedRetry: c.observed}) != c.keeps {
			t.Errorf("wrong for %+v", c)
		}
	}
}
