package argo

import (
	"fmt"
	"testing"
)

func TestARetryExpressionThatTestsTheExitCodeBecomesNoRetryOn(t *testing.T) {
	const container, steps = "container: {image: x}", "steps: [[{name: a, inline: {container: {image: x}}}]]"
	for _, c := range []struct{ body, expression, want string }{
		{container, `asInt(lastRetry.exitCode) != 65`, "3 1 [65] true"},
		{container, `lastRetry.exitCode not in ['2', '64']`, "3 2 [2 64] true"},
		{container, `asInt(lastRetry.exitCode) > 1 && lastRetry.status != 'Error'`, "3 1 [1] true"},
		{container, `lastRetry.exitCode == '137'`, "3 254 [1 2] true"},
		{container, `asInt(lastRetry.exitCode) > 1 && asInt(lastRetry.duration) < 120`, "3 0 [] false"},
		{container, `lastRetry.message matches 'lost'`, "3 0 [] false"},
		{container, `asInt(lastRetry.status) > 1`, "3 0 [] false"},
		{steps, `asInt(lastRetry.exitCode) != 65`, "3 0 [] true"},
		{steps, `asInt(lastRetry.exitCode) > 1`, "0 0 [] true"},
	} {
		result, wf := imported(t, workflowOf(fmt.Sprintf("templates: [{name: main, %s, retryStrategy: {limit: 3, expression: %q}}]", c.body, c.expression)))
		task := wf.Object.Spec.Tasks[0]
		if got := fmt.Sprint(task.Retries, len(task.NoRetryOn), task.NoRetryOn[:min(len(task.NoRetryOn), 2)], result.Faithful); got != c.want {
			t.Errorf("%s: got %s, want %s\n%.600s", c.expression, got, c.want, result.YAML)
		}
	}
}
