package integration

import (
	"context"
	"encoding/pem"
	"net/http/httptest"
	"strings"
	"testing"

	admissionregistrationv1 "k8s.io/api/admissionregistration/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// queueGate does what Kueue's webhook does to a pod that names a queue.
type queueGate struct{}

func (queueGate) Default(_ context.Context, pod *corev1.Pod) error {
	if pod.Labels["kueue.x-k8s.io/queue-name"] != "" {
		pod.Spec.SchedulingGates = append(pod.Spec.SchedulingGates, corev1.PodSchedulingGate{Name: "kueue.x-k8s.io/admission"})
	}
	return nil
}

// serveQueueGate registers queueGate for the namespace's pods. A MutatingAdmissionPolicy would not work on Kubernetes 1.30.
func serveQueueGate(n *harness.Namespace) {
	server := httptest.NewTLSServer(admission.WithDefaulter[*corev1.Pod](n.Client.Scheme(), queueGate{}))
	n.Cleanup(server.Close)
	n.Must(n.Client.Create(n.Context(), &admissionregistrationv1.MutatingWebhookConfiguration{
		ObjectMeta: metav1.ObjectMeta{Name: n.Namespace},
		Webhooks: []admissionregistrationv1.MutatingWebhook{{
			Name: "pods.kueue.example.com",
			ClientConfig: admissionregistrationv1.WebhookClientConfig{
				URL: &server.URL, CABundle: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}),
			},
			NamespaceSelector: &metav1.LabelSelector{MatchLabels: map[string]string{corev1.LabelMetadataName: n.Namespace}},
			Rules: []admissionregistrationv1.RuleWithOperations{{
				Operations: []admissionregistrationv1.OperationType{admissionregistrationv1.Create},
				Rule:       admissionregistrationv1.Rule{APIGroups: []string{""}, APIVersions: []string{"v1"}, Resources: []string{"pods"}},
			}},
			AdmissionReviewVersions: []string{"v1"},
			SideEffects:             new(admissionregistrationv1.SideEffectClassNone),
			TimeoutSeconds:          new(int32(30)),
		}},
	}))
	n.Eventually("the webhook to be called", func() bool {
		return strings.Contains(n.MustKubectl("run", "probe", "--image=i", "--labels=kueue.x-k8s.io/queue-name=q", "--dry-run=server", "-o", "yaml"), "schedulingGates")
	})
}

// The test admits pods as Kueue would.
func TestKueueAdmitsThePodsThatNameAQueue(t *testing.T) {
	e := idle(t)
	serveQueueGate(e.Namespace)
	queued := func(name, spec string) {
		_, err := e.TryKubectl(strings.Replace(harness.WorkflowYAML(name, spec), "metadata: {", "metadata: {labels: {kueue.x-k8s.io/queue-name: team}, ", 1), "create", "-f", "-")
		e.Must(err)
	}
	admit := func(task string) *corev1.Pod {
		pod := e.AwaitPod(task, 1, func(pod *corev1.Pod) bool { return pod.Labels["kueue.x-k8s.io/queue-name"] == "team" })
		e.MustKubectl("patch", "pod", pod.Name, "--type=json", "-p", `[{"op":"remove","path":"/spec/schedulingGates"}]`)
		return e.bound(task, 1)
	}
	e.share("", "slots: 1")
	e.start()
	e.ApplyWorkflow("holder", manual+onB("holder"))
	holder := e.bound("holder", 1)
	queued("kueue", manual+onB("gated"))
	e.AwaitTask("kueue", "gated", "SchedulingGated")
	e.report(holder, succeeded())
	e.awaitPools("0 of 1 slot held")
	admitted := admit("gated")
	e.awaitPools("1 of 1 slot held")
	e.report(admitted, succeeded())
	e.AwaitPhase("kueue", v1alpha1.WorkflowSucceeded)

	queued("impatient", manual+"pools: {b: {fallbackAfter: 1s, fallbackWhileGated: true}}\ntasks: [{name: either, duration: {a: 1h, b: 1s}}]")
	e.ExpectContains(e.AwaitEvent("FellBack"), "Moved either off pool B", "SchedulingGated")
	e.AwaitPod("either", 2, func(pod *corev1.Pod) bool { return pod.Labels[v1alpha1.LabelPool] == "A" })
}
