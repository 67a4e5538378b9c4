package taskpod

import (
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

// ProbeRequest says where a pod of `duopool doctor` runs, and what it tries.
type ProbeRequest struct {
	Namespace, ServiceAccount string
	Flavor                    *pools.Flavor
	// Store is the store to try, or nil.
	Store *v1alpha1.Store
	// AsRoot is for a volume that only root may write.
	AsRoot bool
	// LikeTask gives the pod the resources of a task that names none, such as the flavor's GPU. Otherwise it has those of a helper.
	LikeTask bool
}

// ProbePod returns a pod, with no name yet, in which the runner tries a store. The pod belongs to no Workflow.
func (b Builder) ProbePod(req ProbeRequest) *corev1.Pod {
	const name, longestLife = "main", 10 * 60
	pod := &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Namespace: req.Namespace, GenerateName: "duopool-doctor-", Annotations: map[string]string{v1alpha1.AnnotationMainContainer: name}},
		Spec: corev1.PodSpec{
			RestartPolicy: corev1.RestartPolicyNever, SchedulerName: b.SchedulerName, ServiceAccountName: req.ServiceAccount,
			AutomountServiceAccountToken: new(false), ActiveDeadlineSeconds: new(int64(longestLife)), TerminationGracePeriodSeconds: new(int64(1)),
			Containers: []corev1.Container{b.runnerContainer(name, &corev1.Container{})},
		},
	}
	main, job := &pod.Spec.Containers[0], runner.ProbeInstructions{MessagePath: corev1.TerminationMessagePathDefault}
	if main.SecurityContext.RunAsNonRoot = new(!req.AsRoot); req.AsRoot {
		main.SecurityContext.RunAsUser = new(int64(0))
	}
	if req.Store != nil {
		job.Store = storeMounter{pod, main}.namespaceFolder(dag.Store{Store: req.Store, ID: "probe"}, "doctor-"+rand.String(10))
	}
	main.Args = []string{"probe", encodeAsArgument(job)}
	if confineToPool(&pod.Spec, main, req.Flavor.Pool); !req.LikeTask {
		main.Resources = *helperResources.DeepCopy()
	}
	return pod
}
