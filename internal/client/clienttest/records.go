package clienttest

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
)

// PutRecord stores the WorkflowRecord of a run that succeeded age ago, with an hour on pool B at a cost of 2. If summed is true,
// it also stores a DailyUsage with the run's usage figures.
func (s *Server) PutRecord(name, workflow string, age time.Duration, summed bool) *v1alpha1.WorkflowRecord {
	stored, ended := &v1alpha1.WorkflowRecord{}, new(metav1.NewMicroTime(time.Now().Add(-age)))
	record.Update(stored, record.RunToRecord{
		Workflow: &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Namespace: "ns", Name: workflow, UID: "gone", Labels: map[string]string{"team": "vision"}}},
		Spec:     &v1alpha1.WorkflowSpec{Parameters: []v1alpha1.Parameter{{Name: "run", Value: &v1alpha1.Value{Raw: []byte(`"` + name + `"`)}}}},
		Status: &v1alpha1.WorkflowStatus{
			Record: name, Phase: v1alpha1.WorkflowSucceeded, Progress: "1/1", StartedAt: ended, FinishedAt: ended, Usage: &v1alpha1.Usage{TimeOnB: "1h", Cost: "2"},
		},
		RunDetails: record.RunDetails{Attempts: []v1alpha1.Attempt{{Task: "fit", Number: 1, Trial: true, Outcome: v1alpha1.AttemptSucceeded}}},
	}, ended.Time)
	if s.Put(stored); summed {
		day := record.AddRecords(nil, []*v1alpha1.WorkflowRecord{stored})[0]
		day.Pack()
		day.Object.Name += "-" + name
		s.Put(day.Object)
	}
	return stored
}
