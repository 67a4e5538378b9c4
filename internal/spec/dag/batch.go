package dag

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

// MaxBatchItems is the most items that share a pod, whatever their batch says.
const MaxBatchItems = 1000

func (c *Checker) checkBatch(task *Task) {
	spec := task.Spec
	if spec.Batch == nil && spec.BatchMode == "" {
		return
	}
	lacksCommand := func(pool placement.Pool) bool { return task.CanRunOn(pool) && !task.HasCommand(pool) }
	switch mode := task.Path.Child("batchMode"); {
	case spec.BatchMode != "" && spec.BatchMode != v1alpha1.ProcessPerItem && spec.BatchMode != v1alpha1.OneProcess:
		c.AddErrors(field.NotSupported(mode, spec.BatchMode, []v1alpha1.BatchMode{v1alpha1.ProcessPerItem, v1alpha1.OneProcess}))
	case spec.Batch == nil:
		c.AddErrors(field.Forbidden(mode, "this is for a task with batch; add that, or remove this"))
	case task.Template != nil && (lacksCommand(placement.A) || lacksCommand(placement.B)):
		c.AddErrors(field.Forbidden(task.Path.Child("batch"), "only a node knows an image's own entrypoint, so Duopool cannot run it for each item; give the task a command"))
	default:
		c.ForbidFields(task.Path, "such a task needs a pod of its own; remove this or batch", map[string]bool{"object": spec.Object != nil, "checkpoint": spec.Checkpoint != nil})
		c.ForbidFields(task.Path, "a request is no process that could take several items; remove this or batchMode", map[string]bool{"http": spec.HTTP != nil && spec.BatchMode == v1alpha1.OneProcess})
	}
}

// BatchKey is equal for two items of a fan-out only if they can share a pod. They then differ in nothing but their command, args, plain
// env values, script, outputs and files.
func (t *Task) BatchKey() uint64 {
	if t.Template.batchDigest == nil {
		t.Template.batchDigest = digestForBatch(t.Template.On)
	}
	digest := t.Template.batchDigest
	h := hashInput(slices.Clone(digest.sum[:]))
	for _, env := range t.Spec.Env {
		if h = h.appendScalar('E', env.Name).appendRawJSON(env.ValueFrom); digest.mountsReadEnv {
			h = h.appendScalar('V', env.Value)
		}
	}
	if t.Spec.HTTP != nil {
		for _, header := range t.Spec.HTTP.Headers {
			h = h.appendRawJSON(header.ValueFrom)
		}
	}
	for _, lock := range t.Locks() {
		h = h.appendScalar('L', lock.Name)
	}
	if digest.readsTaskName {
		h = h.appendScalar('N', t.Name)
	}
	sum := sha256.Sum256(h)
	return binary.BigEndian.Uint64(sum[:])
}

// templateBatchDigest covers the parts of a template that the runner cannot change from one item to the next.
type templateBatchDigest struct {
	sum [sha256.Size]byte
	// mountsReadEnv is true if the main container has a subPathExpr. readsTaskName is true if one of those parts depends on the task's name.
	mountsReadEnv, readsTaskName bool
}

func digestForBatch(pods []PodTemplateForPool) *templateBatchDigest {
	digest, all := &templateBatchDigest{}, []byte(nil)
	for i := range pods {
		pod := pods[i].DeepCopy()
		if len(pod.Spec.Containers) == 0 {
			continue
		}
		main := &pod.Spec.Containers[pods[i].Main]
		if main.Command, main.Args = nil, nil; slices.ContainsFunc(main.VolumeMounts, func(m corev1.VolumeMount) bool { return m.SubPathExpr != "" }) {
			digest.mountsReadEnv = true
		} else {
			for j := range main.Env {
				main.Env[j].Value = ""
			}
		}
		encoded, _ := pod.Marshal() // A pod that has been decoded always encodes.
		all = append(all, encoded...)
	}
	digest.sum, digest.readsTaskName = sha256.Sum256(all), bytes.Contains(all, []byte(v1alpha1.EnvTask)) || bytes.Contains(all, []byte(v1alpha1.LabelTask))
	return digest
}
