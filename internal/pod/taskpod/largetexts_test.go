package taskpod

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestLargeTextsLeaveThePod(t *testing.T) {
	large := strings.Repeat("z", 20_000)
	for _, c := range []struct {
		fields string
		stored []string
		parts  []string
	}{
		{"command: [run, short]", nil, nil},
		{"command: [run, " + large + "$$]", []string{large + "$"}, []string{`"$(DUOPOOL_ARGUMENT_`, `"configMapKeyRef":{"name":"text-1","key":"text"}`}},
		{"command: [run], env: [{name: V, value: " + large + "}]", []string{large}, []string{`{"name":"V","valueFrom"`}},
		{"command: [run, " + large + "$(HOME)]", nil, []string{large}},
		{"script: " + large + "$(HOME)", []string{large + "$(HOME)"}, []string{"install-from-env", "DUOPOOL_SCRIPT_0"}},
	} {
		var stored []string
		pod := builder.Build(requestFor(t, c.fields))
		MoveLargeTextsOut(pod, func(text string) string {
			stored = append(stored, text)
			return fmt.Sprint("text-", len(stored))
		})
		if !slices.Equal(stored, c.stored) || (len(stored) > 0 && pod.Size() > len(large)) {
			t.Errorf("%.40s: stored %.40q, and the pod has %d bytes", c.fields, stored, pod.Size())
		}
		expectPod(t, pod, map[bool]string{false: "main", true: "install main"}[strings.HasPrefix(c.fields, "script")], c.parts...)
	}
}

func TestATextThatIsNotStoredStaysInThePod(t *testing.T) {
	pod := builder.Build(requestFor(t, "script: "+strings.Repeat("z", 200_000)))
	before := pod.String()
	if MoveLargeTextsOut(pod, func(string) string { return "" }); pod.String() != before {
		t.Error("the pod has changed")
	}
}
