package dag

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// Fingerprints returns each task's fingerprint.
func (d *DAG) Fingerprints() []string {
	fingerprints := make([]string, len(d.Tasks))
	for _, i := range d.TopologicalOrder() {
		parents := make([]string, len(d.Tasks[i].Inputs))
		for j, edge := range d.Tasks[i].Inputs {
			parents[j] = fingerprints[edge.From]
		}
		fingerprints[i] = d.Tasks[i].Fingerprint(d.RunID, parents)
	}
	return fingerprints
}

// Fingerprint returns a hash of runID, the task's name, its template, its command, args, env, script,
// outputs, files, resources, checkpoint, image, request and object, and its parents' fingerprints, which it sorts.
//
// Fingerprints are stored, and a changed fingerprint makes a user's task run again. So the hash covers the JSON that the
// user wrote, in a fixed encoding, and never a Kubernetes type. A field that is added to the API must add nothing to the
// hash while it is unset.
func (t *Task) Fingerprint(runID string, parents []string) string {
	if t.Template.digest == "" {
		t.Template.digest = hashInput{}.appendTemplate(t.Template.Spec).sum()
	}
	h := hashInput{}.appendStrings(runID, t.Spec.Name, t.Template.digest).appendCommandAndResults(t.Spec)
	for _, consumption := range t.Spec.Consumes {
		h = h.appendHeader('C', 0).appendStrings(consumption.Path, consumption.SubPath, string(consumption.From.Raw))
		if consumption.Unpack || consumption.Mode != 0 {
			h = h.appendHeader('U', int(consumption.Mode)).appendStrings(strconv.FormatBool(consumption.Unpack))
		}
		if consumption.KeepInnerModes {
			h = h.appendHeader('K', 0)
		}
	}
	if t.Spec.Umask != nil {
		h = h.appendHeader('M', int(*t.Spec.Umask))
	}
	if t.Spec.Resources != nil {
		h = h.appendScalar('R', resourcesKey(t.Spec.Resources))
	}
	if t.Spec.Checkpoint != nil {
		h = h.appendScalar('T', t.Spec.Checkpoint.Path)
	}
	h = h.appendImageRequestAndObject(t.Spec)
	slices.Sort(parents)
	return h.appendStrings(parents...).sum()
}

func (h hashInput) appendTemplate(template *v1alpha1.Template) hashInput {
	h = h.appendRawJSON(&template.Pod).appendRawJSON(template.OnA).appendRawJSON(template.OnB)
	for _, name := range slices.Sorted(maps.Keys(template.OnFlavor)) {
		h = h.appendScalar('F', name).appendRawJSON(new(template.OnFlavor[name]))
	}
	return h
}

// appendCommandAndResults appends what a task runs, and which outputs and files it leaves.
func (h hashInput) appendCommandAndResults(spec *v1alpha1.Task) hashInput {
	h = h.appendStrings(spec.Command...).appendStrings(spec.Args...)
	for _, env := range spec.Env {
		h = h.appendStrings(env.Name, env.Value).appendRawJSON(env.ValueFrom)
	}
	if spec.Script != "" {
		h = h.appendScalar('S', spec.Script)
	}
	if spec.BatchMode == v1alpha1.OneProcess {
		h = h.appendHeader('B', 0)
	}
	// An output's default value is not hashed here, because it is part of the fingerprints of the tasks that read the
	// output.
	for _, output := range spec.Outputs {
		if output.Value != nil {
			continue
		}
		h = h.appendHeader('O', 0).appendStrings(output.Name, output.Path, strconv.FormatBool(output.Format == v1alpha1.OutputJSON), strconv.FormatBool(output.Default != nil))
	}
	for _, product := range spec.Produces {
		h = h.appendHeader('P', 0).appendStrings(product.Name, product.Path, product.To, strconv.FormatBool(product.Keep), strconv.FormatBool(product.Optional))
		if product.Pack {
			h = h.appendHeader('Z', 0)
		}
	}
	return h
}

// appendImageRequestAndObject appends a task's own image, its cache version, its HTTP request and its object.
func (h hashInput) appendImageRequestAndObject(spec *v1alpha1.Task) hashInput {
	if spec.Image != "" {
		h = h.appendScalar('I', spec.Image)
	}
	if spec.Cache != nil && spec.Cache.Version != "" {
		h = h.appendScalar('V', spec.Cache.Version)
	}
	if r := spec.HTTP; r != nil {
		h = h.appendHeader('H', len(r.Headers)).appendStrings(r.URL, r.Method, r.Body, fmt.Sprint(r.SuccessCodes), r.SuccessPattern)
		for _, header := range r.Headers {
			h = h.appendStrings(header.Name, header.Value).appendRawJSON(header.ValueFrom)
		}
	}
	if spec.Object != nil {
		h = h.appendHeader('J', 0).appendRawJSON(&spec.Object.Manifest).appendStrings(strconv.FormatBool(spec.Object.Keep))
		// An output that reads the object is evaluated once, when the attempt ends.
		for _, output := range spec.Outputs {
			h = h.appendStrings(output.Name, string(output.Format), string(ptr.Deref(output.Value, v1alpha1.Value{}).Raw))
		}
	}
	return h
}

// Hash returns a fingerprint of a list of strings.
func Hash(items ...string) string { return hashInput{}.appendStrings(items...).sum() }

// hashInput is the bytes that are hashed to make a fingerprint. Every item in it starts with its kind and its length, so
// different inputs never give the same bytes.
type hashInput []byte

func (h hashInput) sum() string {
	sum := sha256.Sum256(h)
	return hex.EncodeToString(sum[:8])
}

func (h hashInput) appendHeader(kind byte, length int) hashInput {
	return append(strconv.AppendInt(append(h, kind), int64(length), 10), ':')
}

func (h hashInput) appendScalar(kind byte, s string) hashInput {
	return append(h.appendHeader(kind, len(s)), s...)
}

func (h hashInput) appendStrings(items ...string) hashInput {
	h = h.appendHeader('l', len(items))
	for _, item := range items {
		h = h.appendScalar('s', item)
	}
	return h
}

func (h hashInput) appendRawJSON(raw *runtime.RawExtension) hashInput {
	if raw == nil {
		return h.appendJSONValue(nil)
	}
	tree, _ := strictjson.Parse(raw.Raw) // Build has parsed it before.
	return h.appendJSONValue(tree)
}

func (h hashInput) appendJSONValue(value any) hashInput {
	switch value := value.(type) {
	case map[string]any:
		h = h.appendHeader('m', len(value))
		for _, key := range slices.Sorted(maps.Keys(value)) {
			h = h.appendScalar('s', key).appendJSONValue(value[key])
		}
		return h
	case []any:
		h = h.appendHeader('l', len(value))
		for _, item := range value {
			h = h.appendJSONValue(item)
		}
		return h
	case string:
		return h.appendScalar('s', value)
	case json.Number:
		return h.appendScalar('n', string(value))
	case bool:
		return h.appendScalar('b', strconv.FormatBool(value))
	default:
		return h.appendHeader('0', 0)
	}
}
