package argo

import (
	"fmt"
	"strconv"
	"strings"

	exprlang "github.com/expr-lang/expr"

	"github.com/duopool/duopool/internal/spec/dag"
)

// retryRule is a retryStrategy in Duopool's terms.
type retryRule struct {
	count      int32
	alsoErrors bool
	noRetryOn  []int32
}

// translateRetryStrategy translates retryStrategy as Argo's workflow/controller/operator.go reads it. The Workflow's strategy applies to
// every template that has none, including dags and steps. Only the policy Always also retries errors. hasExitCode is false for a template
// that has no container of its own.
func (b *resolvedTemplateCall) translateRetryStrategy(hasExitCode bool) (rule retryRule) {
	strategy := b.template.fields.fieldAt("retryStrategy")
	if strategy.raw == nil {
		strategy = b.defaults.retryStrategy
	}
	if strategy.raw == nil {
		return rule
	}
	s, o := b.scopeWithInlinedInputs(), b.decodeObject(strategy)
	limit, limited := s.readConstantInt(o.pop("limit"))
	policy, _ := s.readConstantField(o.pop("retryPolicy"))
	condition := o.pop("expression")
	source := unquotedJSONText(condition.raw)
	if rule.alsoErrors = policy == "Always" || (policy == "" && source != ""); policy == "OnError" || policy == "OnTransientError" {
		b.warnOfDifferenceFromArgo(strategy, "a pod that is lost always runs again, up to 10 times, so this needs no retries")
		limit, limited = 0, true
	}
	if source != "" {
		switch constant, _ := s.resolveTagsToConstant("{{=" + source + "}}"); {
		case constant == "true":
		case constant == "false" || !b.applyExitCodeTest(&rule, condition, hasExitCode):
			limit, limited = 0, true
		}
	}
	if backoff := o.pop("backoff"); backoff.raw != nil && (limit > 0 || !limited) {
		b.warnOfDifferenceFromArgo(backoff, "does not carry over; a task waits 2s before its first retry, and twice as long before each further one")
	}
	o.pop("affinity")
	if b.reportUnusedFields(o); !limited || limit > dag.MaxRetries {
		b.warnOfDifferenceFromArgo(strategy, fmt.Sprintf("becomes %d retries, which is the most that a task can have", dag.MaxRetries))
		limit = dag.MaxRetries
	}
	if rule.count = int32(max(limit, 0)); rule.count == 0 {
		rule.noRetryOn = nil
	}
	return rule
}

// applyExitCodeTest narrows a rule to the failures for which a retry expression holds, and reports whether there are any.
func (b *resolvedTemplateCall) applyExitCodeTest(rule *retryRule, condition jsonWithPosition, hasExitCode bool) (retriesAny bool) {
	source := unquotedJSONText(condition.raw)
	test, known := b.exitCodeTests[source]
	if !known {
		test = tryEveryExitCode(source)
		b.exitCodeTests[source] = test
	}
	switch {
	case test == nil:
		b.warnOfBehaviorChange(condition, "does not carry over, since it tests more than the exit code; the task is retried after any failure")
		return true
	case !hasExitCode:
		return test.holdsWithoutCode
	case !test.holdsWithoutCode:
		b.warnOfDifferenceFromArgo(condition, "becomes noRetryOn; a failure with no exit code, such as a timeout, is retried too")
	}
	rule.noRetryOn, rule.alsoErrors = test.failsFor, rule.alsoErrors && test.holdsAfterError
	return true
}

// exitCodeTest is what a retry expression gives for each way in which an attempt can end.
type exitCodeTest struct {
	failsFor                          []int32
	holdsWithoutCode, holdsAfterError bool
}

// retryScope is the part of a retry expression's scope that follows from the exit code. As in Argo, the code is text, and -1 if there is none.
type retryScope struct {
	LastRetry struct {
		ExitCode string `expr:"exitCode"`
		Status   string `expr:"status"`
	} `expr:"lastRetry"`
	AsInt   func(string) (int, error)     `expr:"asInt"`
	AsFloat func(string) (float64, error) `expr:"asFloat"`
}

// tryEveryExitCode evaluates an expression in Argo's own language. It returns nil for one that reads anything outside a retryScope.
func tryEveryExitCode(source string) *exitCodeTest {
	scope := retryScope{AsInt: strconv.Atoi, AsFloat: func(s string) (float64, error) { return strconv.ParseFloat(s, 64) }}
	program, err := exprlang.Compile(source, exprlang.Env(scope), exprlang.AsBool(), exprlang.DisableAllBuiltins(), exprlang.EnableBuiltin("int"), exprlang.MaxNodes(200))
	if err != nil || !strings.Contains(source, "lastRetry") {
		return nil
	}
	holds := func(status string, code int) bool {
		scope.LastRetry.Status, scope.LastRetry.ExitCode = status, strconv.Itoa(code)
		if err != nil {
			return false
		}
		result, failure := exprlang.Run(program, scope)
		err = failure
		return result == true
	}
	// An Error with the code 0 is a missing output.
	test := &exitCodeTest{holdsWithoutCode: holds("Failed", -1), holdsAfterError: holds("Error", 0) || holds("Error", -1)}
	for code := 1; code <= dag.MaxExitCode; code++ {
		if !holds("Failed", code) {
			test.failsFor = append(test.failsFor, int32(code))
		}
	}
	if err != nil {
		return nil
	}
	return test
}
