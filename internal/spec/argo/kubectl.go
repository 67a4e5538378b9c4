package argo

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

const (
	kubectlImage = "registry.k8s.io/kubectl:v1.34.3"
	// kubectlWithShellImage is for a step with outputs, which takes several commands.
	kubectlWithShellImage = "alpine/kubectl:1.34.1"
	manifestPath          = "/tmp/manifest.yaml"
)

// translateIntoKubectlTask translates a resource template into a pod that runs the command of getKubectlArguments in Argo's
// workflow/executor/resource.go.
func (b *resolvedTemplateCall) translateIntoKubectlTask(task *v1alpha1.Task, listPath, action string, resource jsonObject) *taskOutputs {
	s, text := b.scopeWithInlinedInputs(), resource.pop("manifest")
	args, readsManifest := []string{action}, unquotedJSONText(text.raw) != ""
	switch strategy := popAndDecode[string](b.importer, resource, "mergeStrategy"); action {
	case "delete":
		args = append(args, "--ignore-not-found")
	case "patch":
		args = append(args, "--type", cmp.Or(strategy, "strategic"), "--patch-file", manifestPath)
		readsManifest = strategy != "json" && namesKind.MatchString(unquotedJSONText(text.raw))
	case "get":
		// kubectl can wait for one field to have one value.
		if wanted := fieldEquals.FindStringSubmatch(unquotedJSONText(resource.fieldAt("successCondition").raw)); wanted != nil {
			resource.pop("successCondition")
			args = []string{"wait", "--timeout=-1s", fmt.Sprintf("--for=jsonpath={.%s}=%s", wanted[1], wanted[2])}
		}
	}
	if args = append(args, popAndDecode[[]string](b.importer, resource, "flags")...); readsManifest {
		args = append(args, "--filename", manifestPath)
	}
	for _, key := range []string{"successCondition", "failureCondition", "manifestFrom"} {
		if resource.has(key) {
			b.warnOfBehaviorChange(resource.fieldAt(key), "this carries over only for a step that creates one object from a manifest; a task that fails stands in its place")
			return nil
		}
	}
	if popAndDecode[bool](b.importer, resource, "setOwnerReference") {
		b.warnOfDifferenceFromArgo(resource.jsonWithPosition, "what kubectl makes is not deleted with the Workflow")
	}
	b.reportUnusedFields(resource)

	asContainer, call := *b.template, *b
	asContainer.kind, asContainer.fields = "container", b.template.fields.clone()
	container := asContainer.fields.pop("resource")
	kubectl := corev1.Container{Image: kubectlImage, Command: []string{"kubectl"}, Args: args}
	if script := b.rewriteJSONPathOutputs(asContainer.fields); script != "" {
		kubectl.Image, kubectl.Command = kubectlWithShellImage, []string{"sh", "-ec", script, "sh"}
	}
	b.warnOfDifferenceFromArgo(resource.jsonWithPosition, "becomes a pod that runs kubectl from "+kubectl.Image)
	container.raw = encodeJSON(kubectl)
	asContainer.fields.fields["container"], call.templateCall = container, new(*b.templateCall)
	call.template = &asContainer
	r := call.translateIntoPodTask(task, listPath)
	if unquotedJSONText(text.raw) != "" {
		task.Consumes = append(task.Consumes, v1alpha1.Consumption{From: *jsonValue(slices.Concat(literalText(dag.TextScheme), s.translateTagsInField(text)).String()), Path: manifestPath})
	}
	return r
}

// rewriteJSONPathOutputs makes each output with a jsonPath read a file. It returns the script that runs kubectl and then writes those
// files, or "" if there are none.
func (im *importer) rewriteJSONPathOutputs(templateFields jsonObject) (script string) {
	outputs := im.decodeObject(templateFields.fieldAt("outputs"))
	var rewritten []json.RawMessage
	for i, item := range im.decodeList(outputs.fieldAt("parameters")) {
		output := im.decodeObject(item)
		if from := im.decodeObject(output.fieldAt("valueFrom")); from.has("jsonPath") {
			file, query := "/tmp/output-"+strconv.Itoa(i), strings.ReplaceAll(unquotedJSONText(from.pop("jsonPath").raw), "'", `'\''`)
			script += fmt.Sprintf("\nkubectl get --filename /tmp/object.json --output 'jsonpath=%s' > %s", query, file)
			from.set("path", encodeJSON(file))
			output.set("valueFrom", from.encode())
		}
		rewritten = append(rewritten, output.encode())
	}
	if script == "" {
		return ""
	}
	outputs.set("parameters", encodeJSON(rewritten))
	templateFields.set("outputs", outputs.encode())
	return `kubectl "$@" --output json > /tmp/object.json` + script
}

var (
	namesKind   = regexp.MustCompile(`(?m)(^\s*|")kind"?\s*:`)
	fieldEquals = regexp.MustCompile(`^\s*([A-Za-z]\w*(?:\.[A-Za-z]\w*)*)\s*==?\s*([-\w.]+)\s*$`)
)
