package argo

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/text"
)

// renderImportedManifests returns the objects as YAML for people to edit. It reads each object back first, to check that it is valid.
func (im *importer) renderImportedManifests() (results []ImportedManifest, err error) {
	slices.SortStableFunc(im.notes, func(a, b manifest.Diagnostic) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Field, b.Field), cmp.Compare(a.Message, b.Message))
	})
	kind := func(name string) metav1.TypeMeta {
		return metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: name}
	}
	spec := im.out
	var objects []json.RawMessage
	switch im.source.doc.Kind {
	case cron:
		for i, schedule := range im.schedules {
			object := v1alpha1.CronWorkflow{TypeMeta: kind(v1alpha1.CronWorkflowKind), ObjectMeta: im.metadata, Spec: schedule}
			if object.Spec.WorkflowSpec, object.Spec.Suspend = spec, schedule.Suspend || im.unfaithful; i > 0 {
				object.Name += fmt.Sprint("-", i+1)
			}
			objects = append(objects, encodeJSON(object))
		}
	case workflowKind:
		spec.Suspend = spec.Suspend || im.unfaithful
		objects = append(objects, encodeJSON(v1alpha1.Workflow{TypeMeta: kind(v1alpha1.WorkflowKind), ObjectMeta: im.metadata, Spec: spec}))
	default:
		name := v1alpha1.WorkflowTemplateKind
		if spec.Suspend = im.unfaithful; im.isLibrary && im.source.doc.Kind == clusterTemplate {
			name = v1alpha1.ClusterWorkflowTemplateKind
		}
		objects = append(objects, encodeJSON(v1alpha1.WorkflowTemplate{TypeMeta: kind(name), ObjectMeta: im.metadata, Spec: spec}))
	}
	for _, object := range objects {
		result := ImportedManifest{Notes: im.notes, Hints: im.hints, Faithful: !im.unfaithful}
		if result.YAML, err = im.renderYAML(object); err != nil {
			return nil, err
		}
		docs, err := (&manifest.File{Name: "the imported " + im.source.name, Text: string(result.YAML)}).Documents()
		if err != nil {
			return nil, err
		}
		for _, p := range docs[0].Workflow(manifest.CheckOptions{Pools: im.opts.Pools}).Diagnostics {
			if !p.Warning {
				return nil, errors.New(p.String())
			}
			result.Notes = append(result.Notes, p)
		}
		results, im.notes, im.hints = append(results, result), nil, nil
	}
	return results, nil
}

// editorHint matches a comment that tells an editor to use Argo's schema.
var editorHint = regexp.MustCompile(`(?m)^#.*yaml-language-server.*\n?`)

func (im *importer) renderYAML(object json.RawMessage) ([]byte, error) {
	root, err := manifest.JSONToYAMLNode(object)
	if err != nil {
		return nil, err
	}
	im.formatYAMLNode(root, "")
	var out bytes.Buffer
	if own := asComment(editorHint.ReplaceAllString(im.source.root.sourceYAMLComment(), "")); own != "" {
		fmt.Fprint(&out, own, "\n#\n")
	}
	fmt.Fprintln(&out, "# Imported from Argo Workflows.")
	for _, note := range im.notes {
		fmt.Fprintln(&out, "#", text.SingleLine(note.String(), 1000))
	}
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err = errors.Join(encoder.Encode(root), encoder.Close())
	return out.Bytes(), err
}

// asComment turns each line into a YAML comment, and removes characters that could control a terminal.
func asComment(lines string) string {
	var kept []string
	for line := range strings.Lines(lines) {
		if line = text.SingleLine(strings.TrimSpace(line), 1000); strings.HasPrefix(line, "#") {
			kept = append(kept, line)
		}
	}
	return strings.Join(kept, "\n")
}

// keyOrder lists the keys that are written first, in this order. Other keys keep their order.
var keyOrder = strings.Fields("apiVersion kind metadata name image dependsOn when forEach template graph uses inputs command args")

// formatYAMLNode formats a YAML node as a person would. It orders the keys, puts short lists on one line, drops empty fields
// and adds the comments. path is the node's place in the manifest, with list items given by name, such as /spec/tasks/train.
func (im *importer) formatYAMLNode(node *yaml.Node, path string) {
	if node.Kind == yaml.SequenceNode {
		long := func(item *yaml.Node) bool {
			return item.Kind != yaml.ScalarNode || len(item.Value) > 40 || strings.Contains(item.Value, "\n")
		}
		if len(node.Content) <= 8 && !slices.ContainsFunc(node.Content, long) {
			node.Style = yaml.FlowStyle
		}
		for _, item := range node.Content {
			own := path + "/"
			for entry := range slices.Chunk(item.Content, 2) {
				if item.Kind == yaml.MappingNode && entry[0].Value == "name" {
					own += entry[1].Value
				}
			}
			im.formatYAMLNode(item, own)
			item.HeadComment = asComment(im.comments[commentKeyForYAMLPath(own)])
		}
		return
	}
	var kept [][]*yaml.Node
	for entry := range slices.Chunk(node.Content, 2) {
		key, value := entry[0].Value, entry[1]
		im.formatYAMLNode(value, path+"/"+key)
		switch {
		case (key == "resources" || key == "metadata") && value.Kind == yaml.MappingNode && len(value.Content) == 0 && !strings.Contains(path, "/forEach"):
			continue
		case key == "uses" && value.Kind == yaml.MappingNode && strings.Contains(path, "/tasks/"):
			value.Style = yaml.FlowStyle
		case key == "duration" && value.Kind == yaml.MappingNode:
			value.Style, value.LineComment = yaml.FlowStyle, im.comments[commentKeyForYAMLPath(path)+"/duration"]
		case key == "mode" && strings.Contains(path, "/consumes/"):
			value.Value = fmt.Sprintf("0%o", decode[int](im, jsonWithPosition{raw: []byte(value.Value)}))
		case path == "/spec" && key == "suspend" && im.unfaithful:
			value.LineComment = "# remove once the warnings at the top are dealt with"
		}
		kept = append(kept, entry)
	}
	rank := func(entry []*yaml.Node) int {
		if i := slices.Index(keyOrder, entry[0].Value); i >= 0 {
			return i
		}
		return len(keyOrder)
	}
	slices.SortStableFunc(kept, func(a, b []*yaml.Node) int { return rank(a) - rank(b) })
	node.Content = slices.Concat(kept...)
}

func commentKeyForYAMLPath(path string) string {
	return strings.TrimPrefix(strings.TrimPrefix(path, "/spec/"), "workflowSpec/")
}
