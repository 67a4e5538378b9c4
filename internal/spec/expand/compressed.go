package expand

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"
	kjson "sigs.k8s.io/json"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// These are the limits on spec.compressedTasks, once it is decompressed.
const (
	maxCompressedTasks   = 100_000
	maxDecompressedBytes = 16 << 20
)

// CompressTasks returns the value of spec.compressedTasks for a list of tasks in JSON.
func CompressTasks(tasks []byte) string {
	var data bytes.Buffer
	zipper, _ := gzip.NewWriterLevel(&data, gzip.BestCompression) // The level is valid.
	_, _ = zipper.Write(tasks)                                    // A Buffer takes every write.
	_ = zipper.Close()
	return base64.StdEncoding.EncodeToString(data.Bytes())
}

// DecompressTasks returns a copy of the spec with compressedTasks unpacked into tasks. A spec without compressedTasks is
// returned as it is.
func DecompressTasks(spec *v1alpha1.WorkflowSpec) (*v1alpha1.WorkflowSpec, field.ErrorList) {
	if spec.CompressedTasks == "" {
		return spec, nil
	}
	refuse := func(format string, args ...any) field.ErrorList {
		return field.ErrorList{field.Forbidden(field.NewPath("spec", "compressedTasks"), fmt.Sprintf(format, args...))}
	}
	const malformed = "must be a JSON list of tasks, gzipped and in base64, as `duopool compress` writes it: %v"
	if len(spec.Tasks) > 0 {
		return spec, refuse("this takes the place of spec.tasks; remove one of the two")
	}
	raw, err := gunzip(spec.CompressedTasks)
	switch {
	case err != nil:
		return spec, refuse(malformed, err)
	case len(raw) > maxDecompressedBytes:
		return spec, refuse("too large: over %d MiB of tasks; use forEach, or split the Workflow", maxDecompressedBytes>>20)
	case !json.Valid(raw) || !bytes.HasPrefix(bytes.TrimSpace(raw), []byte("[")):
		return spec, refuse(malformed, "it holds no list")
	}
	whole, list := *spec, json.NewDecoder(bytes.NewReader(raw))
	whole.CompressedTasks = ""
	for _, _ = list.Token(); list.More(); {
		if len(whole.Tasks) == maxCompressedTasks {
			return spec, refuse("too large: over %d tasks; use forEach, or split the Workflow", maxCompressedTasks)
		}
		var item json.RawMessage
		_ = list.Decode(&item) // The JSON is valid.
		task, errs := decodeTask(item, len(whole.Tasks))
		if len(errs) > 0 {
			return spec, errs
		}
		whole.Tasks = append(whole.Tasks, task)
	}
	return &whole, nil
}

func gunzip(data string) ([]byte, error) {
	unzipped, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, strings.NewReader(data)))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(unzipped, maxDecompressedBytes+1))
}

// decodeTask decodes one task. It uses the slower strictjson decoder only when there is a mistake to explain.
func decodeTask(raw []byte, index int) (task v1alpha1.Task, _ field.ErrorList) {
	if unknown, err := kjson.UnmarshalStrict(raw, &task, kjson.DisallowUnknownFields); err == nil && len(unknown) == 0 {
		return task, nil
	}
	return strictjson.Decode[v1alpha1.Task](raw, field.NewPath("spec", "tasks").Index(index))
}
