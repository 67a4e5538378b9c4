package dag

import (
	"strings"
	"testing"
)

func TestTextsThatLinuxRefusesAreMistakesAndOthersPastTheLimitAreWarnings(t *testing.T) {
	letters := func(count int) string { return strings.Repeat("z", count) }
	for _, c := range []struct{ fields, mistake, warning string }{
		{"args: [" + letters(MaxArgumentBytes) + "]", "", ""},
		{"args: [" + letters(linuxArgumentBytes-1) + "]", "", "spec.tasks[0].args[0]"},
		{"args: [" + letters(linuxArgumentBytes) + "]", "spec.tasks[0].args[0]", ""},
		{"args: [" + strings.Repeat("$$", 70_000) + "]", "", ""},
		{"command: [run, " + letters(140_000) + "]", "spec.tasks[0].command[1]", ""},
		{"env: [{name: LONG, value: " + letters(linuxArgumentBytes-len("LONG=")) + "}]", "spec.tasks[0].env[0].value", ""},
		{"script: " + letters(1_200_000), "", "limit of 1 MiB"},
	} {
		d, errs := Build(oneTask(t, "", c.fields), nil)
		if expectOnly(t, c.fields, errs, c.mistake); d != nil {
			expectOnly(t, c.fields, d.Warnings, c.warning)
		}
	}
}

func TestATemplatesLongTextIsAMistakeUnlessTheTaskReplacesIt(t *testing.T) {
	long := strings.Repeat("z", 140_000)
	for _, c := range []struct{ pod, fields, want string }{
		{"containers: [{name: m, args: [LONG]}]", "", "spec.templates[0].pod.spec.containers[0].args[0]"},
		{"containers: [{name: m, args: [LONG]}]", "args: [short]", ""},
		{"containers: [{name: m, env: [{name: V, value: LONG}]}]", "", "containers[0].env[0].value"},
		{"containers: [{name: m, env: [{name: V, value: LONG}]}]", "env: [{name: V, value: short}]", ""},
		{"containers: [{name: m}], initContainers: [{name: i, command: [LONG]}]", "command: [short]", "initContainers[0].command[0]"},
	} {
		_, errs := Build(parse(t, "templates: [{name: t, pod: {spec: {"+strings.ReplaceAll(c.pod, "LONG", long)+"}}}]\ntasks: [{name: a, duration: {a: 1s}, "+c.fields+"}]"), nil)
		expectOnly(t, c.pod+c.fields, errs, c.want)
	}
}
