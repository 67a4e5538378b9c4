package libraries

import (
	"maps"
	"sync"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
)

// applyTime is how long a deployment tool is given to apply the rest of a commit.
const applyTime = 3 * time.Second

// ApplyDelay keeps a controller from reading templates in the middle of a commit. Flux, Helm and Argo CD apply objects one by one, and a
// WorkflowTemplate after the Workflows and CronWorkflows that name it. Those would find the template missing, which fails Flux's health check,
// or would start a run with its old version. The zero value is ready to use.
type ApplyDelay struct {
	mu        sync.Mutex
	firstSeen map[objectVersion]time.Time
}

type objectVersion struct {
	uid        types.UID
	generation int64
	retry      string
}

// Left returns how much longer to leave alone an object that has changed since its status was written. It is 0 unless a deployment tool
// manages the object, and its spec names a template.
func (d *ApplyDelay) Left(object metav1.Object, spec *v1alpha1.WorkflowSpec, now time.Time) time.Duration {
	if !isDeployedByTool(object) || spec.Cancel || (spec.From == "" && !expand.UsesLibraries(spec)) {
		return 0
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	version := objectVersion{object.GetUID(), object.GetGeneration(), object.GetAnnotations()[v1alpha1.AnnotationRetry]}
	if _, seen := d.firstSeen[version]; !seen {
		if d.firstSeen == nil {
			d.firstSeen = map[objectVersion]time.Time{}
		}
		maps.DeleteFunc(d.firstSeen, func(_ objectVersion, at time.Time) bool { return now.Sub(at) > time.Minute })
		d.firstSeen[version] = now
	}
	return max(d.firstSeen[version].Add(applyTime).Sub(now), 0)
}

func isDeployedByTool(object metav1.Object) bool {
	labels, annotations := object.GetLabels(), object.GetAnnotations()
	return labels["kustomize.toolkit.fluxcd.io/name"] != "" || annotations["meta.helm.sh/release-name"] != "" || annotations["argocd.argoproj.io/tracking-id"] != ""
}
