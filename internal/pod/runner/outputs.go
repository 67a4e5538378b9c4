// Package runner defines the instructions that the controller gives the runner, which is Duopool's program in a task's pod,
// and the reports that the runner returns.
//
// The runner has no Kubernetes credentials, so it reports through what the kubelet publishes: the container's termination
// message, and the end of the container's log for anything that does not fit in that message. A kubelet silently truncates
// both, so a report carries its own length and checksum.
package runner

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"unicode/utf8"

	"github.com/duopool/duopool/internal/spec/pathpattern"
)

// These are the limits on the size of outputs.
const (
	MaxOutputBytes = 256 << 10
	// MaxTaskOutputBytes limits all of a task's outputs together.
	MaxTaskOutputBytes = 4 << 20
)

// OutputSpec says where to find one output.
type OutputSpec struct {
	Name string `json:"name"`
	// Path is empty for standard output.
	Path string `json:"path,omitempty"`
	JSON bool   `json:"json,omitempty"`
	// Optional is true if the output has a default.
	Optional bool `json:"optional,omitempty"`
}

// CollectOutputs reads and checks a task's outputs. It leaves out an optional output that is missing. stdout is the task's standard
// output, or at least its first OutputReadLimit bytes.
func CollectOutputs(outputs []OutputSpec, stdout []byte) (map[string]string, error) {
	values, total := map[string]string{}, 0
	for _, o := range outputs {
		content, source := stdout, "standard output"
		var err error
		if o.Path != "" {
			source = o.Path
			content, err = readOutputFile(o.Path)
		}
		switch missing := errors.Is(err, fs.ErrNotExist); {
		case o.Optional && (missing || (o.Path == "" && len(content) == 0)):
			continue
		case missing:
			return nil, fmt.Errorf("output %s: the task left no file at %s; write it, or give the output a default", o.Name, o.Path)
		case errors.Is(err, errSeveralMatches):
			return nil, fmt.Errorf("output %s: %w", o.Name, err)
		case err != nil:
			return nil, fmt.Errorf("output %s: %w; make it a file that anyone may read", o.Name, err)
		}
		value := strings.TrimSuffix(string(content), "\n")
		if err := o.validateValue(value); err != nil {
			return nil, fmt.Errorf("output %s: %s %w", o.Name, source, err)
		}
		if total += len(value); total > MaxTaskOutputBytes {
			return nil, fmt.Errorf("output %s: the task's outputs are over %d MiB in all; put the data in storage, and pass its name", o.Name, MaxTaskOutputBytes>>20)
		}
		values[o.Name] = value
	}
	return values, nil
}

func (o OutputSpec) validateValue(value string) error {
	switch {
	case len(value) > MaxOutputBytes:
		return fmt.Errorf("is over the limit of %d KiB; put the data in storage, and pass its name", MaxOutputBytes>>10)
	case !utf8.ValidString(value):
		return errors.New("is not UTF-8 text; encode it, as with base64")
	case !o.JSON:
		return nil
	}
	// Decoding also finds numbers that are out of range.
	var decoded any
	if err := json.Unmarshal([]byte(value), &decoded); err != nil {
		return fmt.Errorf("is not JSON (%w): %.60q; write one JSON value, or drop format: JSON", err, value)
	}
	return nil
}

// OutputReadLimit is how much of an output must be read to tell whether it is too large, allowing for a final newline.
const OutputReadLimit = MaxOutputBytes + 2

// ReadUpToOutputLimit reads an output, and stops once it has read enough to tell that the output is too large.
func ReadUpToOutputLimit(r io.Reader) ([]byte, error) {
	return io.ReadAll(io.LimitReader(r, OutputReadLimit))
}

// errSeveralMatches means that an output's pattern matches more than one file.
var errSeveralMatches = errors.New("an output is one file; narrow the pattern, or use produces")

func readOutputFile(path string) ([]byte, error) {
	switch folder, matches, isPattern, err := pathpattern.Match(path); {
	case err != nil:
		return nil, err
	case len(matches) > 1:
		return nil, fmt.Errorf("%s matches %d files, such as %q and %q, but %w", path, len(matches), matches[0], matches[1], errSeveralMatches)
	case isPattern && len(matches) == 1:
		path = folder + "/" + matches[0]
	}
	// Opening a named pipe would otherwise wait for a writer.
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	return ReadUpToOutputLimit(f)
}
