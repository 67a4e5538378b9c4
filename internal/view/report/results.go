package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/dag"
)

// DescribeResultSource says where the result of a task that has run no pod came from. It returns "" for any other task.
func DescribeResultSource(task *v1alpha1.TaskStatus) string {
	switch asked := task.Approval; {
	case task.Cached:
		return "cached from " + sanitizeForDisplay(task.CachedFrom)
	case asked == nil || asked.AnsweredAt == nil || task.Phase != v1alpha1.TaskSucceeded:
		return ""
	case asked.AnsweredBy == "":
		return "approved by its autoApproveAfter"
	default:
		return "approved by " + sanitizeForDisplay(asked.AnsweredBy)
	}
}

// describeCacheUse says how many results came from the cache, and why any could not be cached.
func (r Run) describeCacheUse() string {
	var sentences []string
	cached := 0
	for i := range r.Status.Tasks {
		switch task := &r.Status.Tasks[i]; {
		case task.Cached:
			cached++
		case taskstatus.CachePhase(task) == v1alpha1.CacheSkipped && sentences == nil:
			sentences = append(sentences, fmt.Sprintf("The result of %s is not cached: %s.", sanitizeForDisplay(task.Name), sanitizeForDisplay(task.Cache.Message)))
		}
	}
	if cached > 0 {
		sentences = slices.Insert(sentences, 0, countWithNoun(cached, "result")+" came from the cache.")
	}
	return strings.Join(sentences, " ")
}

// ApprovalField is one value that an approval asks a person for.
type ApprovalField struct {
	v1alpha1.ApprovalOutput
	// DefaultText is the default as it would be typed.
	DefaultText string
}

// ApprovalFieldsOf returns the values that an approval asks for.
func ApprovalFieldsOf(asked *v1alpha1.ApprovalStatus) (fields []ApprovalField) {
	for _, output := range asked.Outputs {
		fields = append(fields, ApprovalField{output, dag.OutputTextOf(ptr.Deref(output.Default, v1alpha1.Value{}), output.Format)})
	}
	return fields
}

// describeOpenApprovals returns a line for each value that the first few open approvals ask for, since their messages leave those out.
func (r Run) describeOpenApprovals() (lines []string) {
	const mostLines = 20
	for i := range r.Status.Tasks {
		task := &r.Status.Tasks[i]
		if task.Approval == nil || task.Approval.AnsweredAt != nil || len(lines) >= mostLines {
			continue
		}
		for _, field := range ApprovalFieldsOf(task.Approval) {
			line := fmt.Sprintf("%s takes --set %s=%s", task.Name, field.Name, cmp.Or(strings.Join(field.Enum, "|"), "VALUE"))
			if field.Default != nil {
				line += fmt.Sprintf(" (default %q)", field.DefaultText)
			}
			lines = append(lines, sanitizeForDisplay(strings.TrimSuffix(line+": "+field.Description, ": ")))
		}
	}
	return lines
}
