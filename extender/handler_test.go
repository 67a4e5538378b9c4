package extender

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	kubefake "k8s.io/client-go/kubernetes/fake"
)

func TestTheRoutesAnswerFromTheWatchedNodes(t *testing.T) {
	node := func(name, pool string) *corev1.Node {
		return parse[corev1.Node](t, "{metadata: {name: "+name+", labels: {duopool.io/pool: "+pool+"}}, status: {allocatable: {nvidia.com/gpu: 4}}}")
	}
	busy := parse[corev1.Pod](t, "{metadata: {name: p}, spec: {nodeName: busy, containers: [{name: c, resources: {requests: {nvidia.com/gpu: 1}}}]}}")
	handler, err := NewHandler(t.Context(), kubefake.NewClientset(node("cpu", "A"), node("busy", "B"), node("idle", "B"), busy), "")
	if err != nil {
		t.Fatal(err)
	}
	const onB = `"Pod": {"metadata": {"labels": {"duopool.io/pool": "B"}}}`
	for _, c := range []struct{ route, body, want string }{
		{"filter", `{` + onB + `, "NodeNames": ["cpu", "idle", "unknown"]}`, `200 .*"NodeNames":\["idle"\].*"unknown":.*"cpu":`},
		{"filter", `{` + onB + `, "Nodes": {"items": [{"metadata": {"name": "bare"}}]}}`, `200 .*"FailedAndUnresolvableNodes":\{"bare":`},
		{"filter", `{"Pod": {}, "NodeNames": ["cpu", "idle"]}`, `200 .*"NodeNames":\["cpu","idle"\]`},
		{"prioritize", `{` + onB + `, "NodeNames": ["busy", "idle", "unknown"]}`, `200 .*"busy","Score":4.*"idle","Score":0.*"unknown","Score":0`},
		{"preempt", `{}`, "400 .*it has no Pod"},
		{"filter", `<xml>`, "400 the body must be"},
	} {
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/"+c.route, strings.NewReader(c.body)))
		if got := fmt.Sprint(answer.Code, " ", answer.Body); !regexp.MustCompile(c.want).MatchString(got) {
			t.Errorf("%s of %s: got %s, want %s", c.route, c.body, got, c.want)
		}
	}
	if _, err := NewHandler(t.Context(), kubefake.NewClientset(), "missing.yaml"); err == nil {
		t.Error("a missing pools file is no error")
	}
}
