package workflow

import (
	"context"
	"crypto/sha256"
	"sync"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// maxStoredTexts limits the ConfigMaps of one Workflow, and maxSeenTexts the texts that are remembered.
const maxStoredTexts, maxSeenTexts = 256, 4096

// storedTexts keeps one copy of each large text that several of a Workflow's pods have. The ConfigMaps go with the Workflow.
type storedTexts struct {
	mu sync.Mutex
	// firstTask has the task whose pod first had each text. configMaps has the texts that a second task has had too.
	firstTask  map[[sha256.Size]byte]string
	configMaps map[[sha256.Size]byte]string
	// refused is true once the API server has refused a ConfigMap, as for a quota. The texts then stay in the pods.
	refused bool
}

// textStoreFor returns the store for the pod of one task.
func (r *reconciler) textStoreFor(ctx context.Context, s *workflowState, task string) taskpod.TextStore {
	return func(text string) string {
		t, hash := &s.texts, sha256.Sum256([]byte(text))
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.configMaps == nil {
			t.configMaps = map[[sha256.Size]byte]string{}
		}
		if t.firstTask == nil || len(t.firstTask) >= maxSeenTexts {
			t.firstTask = map[[sha256.Size]byte]string{}
		}
		first, seen := t.firstTask[hash]
		if !seen {
			t.firstTask[hash] = task
		}
		if t.configMaps[hash] == "" && seen && first != task && !t.refused && len(t.configMaps) < maxStoredTexts {
			name, err := r.createTextConfigMap(ctx, s.workflow, text)
			if t.configMaps[hash], t.refused = name, err != nil; err != nil {
				log.FromContext(ctx).Error(err, "Could not store a large text once, so each pod has its own copy")
			}
		}
		return t.configMaps[hash]
	}
}

// createTextConfigMap gives the ConfigMap a random name, so that nobody can put one of their own in its place beforehand.
func (r *reconciler) createTextConfigMap(ctx context.Context, wf *v1alpha1.Workflow, text string) (name string, _ error) {
	configMap := &corev1.ConfigMap{Immutable: new(true), Data: map[string]string{taskpod.TextKey: text}, ObjectMeta: metav1.ObjectMeta{
		Namespace: wf.Namespace, GenerateName: "duopool-text-", Labels: map[string]string{v1alpha1.LabelWorkflow: naming.LabelValue(wf.Name)},
		OwnerReferences: []metav1.OwnerReference{{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind, Name: wf.Name, UID: wf.UID}},
	}}
	if err := r.client.Create(ctx, configMap); err != nil {
		return "", err
	}
	return configMap.Name, nil
}
