package argo

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// translateIntoHTTPTask translates an http template. As in Argo, the response's body is the step's result.
func (b *resolvedTemplateCall) translateIntoHTTPTask(task *v1alpha1.Task) *taskOutputs {
	// Argo's agent gives up after this long, unless the template has timeoutSeconds.
	const defaultTimeout = "30s"
	fields, s := b.template.fields.clone(), b.scopeWithInlinedInputs()
	o := b.decodeObject(fields.pop("http"))
	task.HTTP = &v1alpha1.HTTPRequest{
		URL: s.translateTagsInField(o.pop("url")).String(), Method: s.translateTagsInField(o.pop("method")).String(),
		Body: s.translateTagsInField(o.pop("body")).String(), InsecureSkipVerify: popAndDecode[bool](b.importer, o, "insecureSkipVerify"),
	}
	for _, item := range b.decodeList(o.pop("headers")) {
		header := b.decodeObject(item)
		translated := v1alpha1.EnvVar{Name: s.translateTagsInField(header.pop("name")).String(), Value: s.translateTagsInField(header.pop("value")).String()}
		if from := header.pop("valueFrom"); from.raw != nil {
			translated.ValueFrom = &runtime.RawExtension{Raw: replaceJSONStrings(from.raw, func(text string, _ bool) string {
				return s.translateTagsInField(jsonWithPosition{raw: encodeJSON(text), source: from.source, path: from.path}).String()
			})}
		}
		task.HTTP.Headers = append(task.HTTP.Headers, translated)
		b.reportUnusedFields(header)
	}
	s.translateHTTPCondition(task.HTTP, o.pop("successCondition"))
	task.Timeout = cmp.Or(v1alpha1.Duration(s.translateSecondsToDuration(o.pop("timeoutSeconds"))), s.translateTimeout(fields), defaultTimeout)
	task.Duration.A = v1alpha1.DurationAuto
	task.Retries = b.translateRetryStrategy(false).count
	r := s.translatePodOutputs(task, b.decodeObject(fields.pop("outputs")), true, &corev1.Container{})
	b.reportUnusedFields(o)
	b.reportUnusedFieldsOfPodlessTemplate(fields)
	return r
}

var (
	statusCondition = regexp.MustCompile(`^response\.statusCode\s*(==|!=|<=|>=|<|>)\s*(\d+)$`)
	statusInList    = regexp.MustCompile(`^response\.statusCode\s+in\s+\[([\d,\s]+)\]$`)
	bodyCondition   = regexp.MustCompile(`^response\.body\s+(contains|matches)\s+(?:"([^"\\]*)"|'([^'\\]*)')$`)
)

// translateHTTPCondition translates a successCondition that tests the status code, the body, or both.
func (s *variableScope) translateHTTPCondition(request *v1alpha1.HTTPRequest, condition jsonWithPosition) {
	if condition.raw == nil {
		return
	}
	source, _ := s.readConstantField(condition)
	// With a condition, Argo takes any status code that the condition allows.
	for code := range int32(400) {
		request.SuccessCodes = append(request.SuccessCodes, 200+code)
	}
	for term := range strings.SplitSeq(source, "&&") {
		allowed := statusCodesAllowedBy(term)
		// Without brackets, || binds more loosely than the && at which the condition was split.
		if strings.Contains(source, "&&") && strings.Contains(term, "||") && !strings.HasPrefix(strings.TrimSpace(term), "(") {
			allowed = nil
		}
		body := bodyCondition.FindStringSubmatch(strings.TrimSpace(term))
		switch {
		case allowed != nil:
			request.SuccessCodes = slices.DeleteFunc(request.SuccessCodes, func(code int32) bool { return !allowed(int(code)) })
		case body != nil && request.SuccessPattern == "":
			if request.SuccessPattern = body[2] + body[3]; body[1] == "contains" {
				request.SuccessPattern = regexp.QuoteMeta(request.SuccessPattern)
			}
		default:
			request.SuccessCodes = nil
			s.warnOfBehaviorChange(condition, "only tests of response.statusCode and response.body carry over; any status from 200 to 299 succeeds")
			return
		}
	}
	// The list stays short, since no server sends the codes that have no name.
	if len(request.SuccessCodes) > 10 {
		request.SuccessCodes = slices.DeleteFunc(request.SuccessCodes, func(code int32) bool { return http.StatusText(int(code)) == "" })
	}
}

// statusCodesAllowedBy returns the test that one or more alternatives make of the status code, or nil if they test anything else.
func statusCodesAllowedBy(alternatives string) func(code int) bool {
	var tests []func(int) bool
	for term := range strings.SplitSeq(strings.Trim(alternatives, " ()"), "||") {
		comparison, list := statusCondition.FindStringSubmatch(strings.TrimSpace(term)), statusInList.FindStringSubmatch(strings.TrimSpace(term))
		switch {
		case comparison != nil:
			n, _ := strconv.Atoi(comparison[2]) // A number that is too large becomes the largest int.
			tests = append(tests, func(code int) bool {
				return map[string]bool{"==": code == n, "!=": code != n, "<": code < n, "<=": code <= n, ">": code > n, ">=": code >= n}[comparison[1]]
			})
		case list != nil:
			tests = append(tests, func(code int) bool {
				return slices.Contains(strings.Fields(strings.ReplaceAll(list[1], ",", " ")), strconv.Itoa(code))
			})
		default:
			return nil
		}
	}
	return func(code int) bool {
		return slices.ContainsFunc(tests, func(test func(int) bool) bool { return test(code) })
	}
}
