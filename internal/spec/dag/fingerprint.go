package dag

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"k8s.io/apimachinery/pkg/runtime"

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
// outputs, files, resources and checkpoint, and its parents' fingerprints, which it sorts.
//
// Fingerprints are stored, and a changed fingerprint makes a user's task run again. So the hash covers the JSON that the
// user wrote, in a fixed encoding, and never a Kubernetes type. A field that is added to the API must add nothing to the
// hash while it is unset.
func (t *Task) Fingerprint(runID string, parents []string) string {
	if template := t.Template; template.digest == "" {
		pods := hashInput{}.appendRawJSON(&template.Spec.Pod).appendRawJSON(template.Spec.OnA).appendRawJSON(template.Spec.OnB)
		for _, name := range slices.Sorted(maps.Keys(template.Spec.OnFlavor)) {
			pods = pods.appendScalar('F', name).appendRawJSON(new(template.Spec.OnFlavor[name]))
		}
		template.digest = pods.sum()
	}
	h := hashInput{}.appendStrings(runID, t.Spec.Name, t.Template.digest).appendStrings(t.Spec.Command...).appendStrings(t.Spec.Args...)
	for _, env := range t.Spec.Env {
		h = h.appendStrings(env.Name, env.Value).appendRawJSON(env.ValueFrom)
	}
	if t.Spec.Script != "" {
		h = h.appendScalar('S', t.Spec.Script)
	}
	// An output's default value is not hashed here, because it is part of the fingerprints of the tasks that read the
	// output.
	for _, output := range t.Spec.Outputs {
		if output.Value != nil {
			continue
		}
		h = h.appendHeader('O', 0).appendStrings(output.Name, output.Path, strconv.FormatBool(output.Format == v1alpha1.OutputJSON), strconv.FormatBool(output.Default != nil))
	}
	for _, product := range t.Spec.Produces {
		h = h.appendHeader('P', 0).appendStrings(product.Name, product.Path, product.To, strconv.FormatBool(product.Keep), strconv.FormatBool(product.Optional))
		if product.Pack {
			h = h.appendHeader('Z', 0)
		}
	}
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
	slices.Sort(parents)
	return h.appendStrings(parents...).sum()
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
