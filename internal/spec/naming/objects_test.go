package naming

import (
	"slices"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/validation"
)

func TestObjectNamesSuitAServiceAndDifferByAttempt(t *testing.T) {
	seen := sets.New[string]()
	for _, task := range []string{"train", "7up", "", "Each.É/" + strings.Repeat("long", 50)} {
		for number := range int32(2) {
			attempt := Attempt{Task: task, Number: number}
			name, id := attempt.ObjectName(task, "uid"), attempt.ApprovalID("uid")
			problems := slices.Concat(validation.IsDNS1035Label(name), validation.IsQualifiedName("approve.duopool.io/"+id))
			if len(problems) > 0 || len(name) > 27 || seen.HasAny(name, id) || id == attempt.ApprovalID("other") {
				t.Errorf("got %s and %s: %v", name, id, problems)
			}
			seen.Insert(name, id)
		}
	}
}
