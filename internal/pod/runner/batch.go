package runner

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"io"
	"strings"
	"sync"
)

// BatchInstructions tells the runner how to run the items of a batch, which are passed apart from it.
type BatchInstructions struct {
	// Pod is the pod's name, which marks the runner's own lines in the log.
	Pod        string `json:"pod"`
	OneProcess bool   `json:"oneProcess,omitempty"`
	// Env lists the main container's variables in order, as they are written for the first item. HasEnvFrom is true if the
	// container has more.
	Env        []Variable `json:"env,omitempty"`
	HasEnvFrom bool       `json:"hasEnvFrom,omitempty"`
	// InstalledScript is the file that has the first item's script, unless that item has the text itself.
	InstalledScript string `json:"installedScript,omitempty"`

	// Folder is an empty folder for the runner's own use. It may be left out if no item has a script or files.
	Folder string `json:"folder,omitempty"`
	// InputsFolder holds the inputs that are mounted into the container. They are at first the first item's.
	InputsFolder string `json:"inputsFolder,omitempty"`
	// Store is the run's folder in its pool's store.
	Store     *Location `json:"store,omitempty"`
	Namespace string    `json:"namespace"`
	Mounts    []Mount   `json:"mounts,omitempty"`
	// GraceSeconds is how long a process may take to end after SIGTERM.
	GraceSeconds int64 `json:"graceSeconds"`

	// These are as in TaskInstructions.
	LogFile       string `json:"logFile,omitempty"`
	MemoryLimit   int64  `json:"memoryLimit,omitempty"`
	Umask         *int32 `json:"umask,omitempty"`
	MeasureMemory bool   `json:"measureMemory,omitempty"`
	Digests       bool   `json:"digests,omitempty"`
	MessagePath   string `json:"messagePath"`
	MessageLimit  int    `json:"messageLimit"`
}

// Variable is a container's environment variable.
type Variable struct {
	Name string `json:"name"`
	// Value may have references such as $(NAME). It is nil if the runner is to take the value that the kubelet has set.
	Value *string `json:"value,omitempty"`
}

// Mount is one of the volumes that the task's template mounts into the main container.
type Mount struct {
	Path string `json:"path"`
	// OutlivesPod is true unless the volume is an emptyDir. Shared is true if another container mounts it too.
	OutlivesPod bool `json:"outlivesPod,omitempty"`
	Shared      bool `json:"shared,omitempty"`
}

// BatchItem is one attempt that the runner carries out in a batch's pod. It leaves out the texts that are the same as the first item's.
type BatchItem struct {
	Task    string `json:"task"`
	Attempt int32  `json:"attempt"`
	// Command and Args may have references such as $(NAME). A nil word is the first item's word at the same position.
	Command []*string `json:"command,omitempty"`
	Args    []*string `json:"args,omitempty"`
	// Env has new values for some of BatchInstructions.Env.
	Env           map[string]string `json:"env,omitempty"`
	Script        string            `json:"script,omitempty"`
	TimeoutMillis int64             `json:"timeoutMillis,omitempty"`

	Inputs  []BatchInput `json:"inputs,omitempty"`
	Outputs []OutputSpec `json:"outputs,omitempty"`
	// Files are uploaded to StoreFolder, which is relative to the run's folder.
	Files       []FileToUpload `json:"files,omitempty"`
	StoreFolder string         `json:"storeFolder,omitempty"`
}

// BatchInput is one entry of an item's `consumes`.
type BatchInput struct {
	InputToFetch
	// Mounted is true if Path is a mount of Target, as it is where all items have the same Path. Otherwise the runner makes Path.
	Mounted bool `json:"mounted,omitempty"`
}

// ItemRequest is the line that a process gets for each item, with batchMode: OneProcess. Users' programs read it.
type ItemRequest struct {
	Task    string            `json:"task"`
	Attempt int32             `json:"attempt"`
	Args    []string          `json:"args"`
	Env     map[string]string `json:"env"`
}

// zippers saves making a gzip writer, which takes a megabyte, for each text.
var zippers = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

// Pack returns a list or a struct as one line of text. That is its JSON if that has at most plainBytes, and otherwise gzipped JSON in base64.
func Pack[T any](value T, plainBytes int) string {
	raw, _ := json.Marshal(value) // The callers' types hold only strings, numbers and booleans.
	if len(raw) <= plainBytes {
		return string(raw)
	}
	var zipped bytes.Buffer
	zipper := zippers.Get().(*gzip.Writer)
	defer zippers.Put(zipper)
	zipper.Reset(&zipped)
	_, _ = zipper.Write(raw) // A Buffer takes every write.
	_ = zipper.Close()
	return base64.StdEncoding.EncodeToString(zipped.Bytes())
}

// Unpack undoes Pack.
func Unpack[T any](packed string) (value T, _ error) {
	if strings.HasPrefix(packed, "{") || strings.HasPrefix(packed, "[") {
		err := json.Unmarshal([]byte(packed), &value)
		return value, err
	}
	unzipped, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, strings.NewReader(packed)))
	if err != nil {
		return value, err
	}
	// JSON may use six bytes to escape one byte of an output.
	err = json.NewDecoder(io.LimitReader(unzipped, 7*MaxTaskOutputBytes)).Decode(&value)
	return value, err
}
