package runner

import (
	"strconv"
)

// The controller and the CLI pass the types in this file to the runner as JSON. An existing pod or an older runner may
// hold that JSON, so fields may be added but never renamed or removed.

// These are the names of the files that the runner's `install` command writes: a copy of the runner, and the task's script.
const (
	ProgramFile = "runner"
	ScriptFile  = "script"
)

// ProgramInImage is the runner's path in its own image.
const ProgramInImage = "/duopool-runner"

// RootFolder is Duopool's folder in each store. It holds one folder for each namespace.
const RootFolder = "duopool.io"

// ProxyVariables are the variables by which Go finds a proxy.
var ProxyVariables = []string{"HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY", "http_proxy", "https_proxy", "no_proxy"}

const (
	// MainEnvPrefix is the prefix under which a container that runs the runner receives the variables of the main container's
	// envFrom. The runner reads only the ProxyVariables among them, so that it never uses a task's own credentials.
	MainEnvPrefix = "DUOPOOL_MAIN_"
	// MemoryLimitVariable is the environment variable that tells the runner its container's memory limit, in bytes. The
	// variable is set only if the limit is lower than what the runner needs by default.
	MemoryLimitVariable = "DUOPOOL_MEMORY_LIMIT"
)

// Location is a place in an object store, on a volume or on the web.
type Location struct {
	// URL is file:///FOLDER for a volume.
	URL string `json:"url"`
	// Secret is the folder where the location's credentials are mounted, or empty.
	Secret string `json:"secret,omitempty"`
}

// TaskInstructions tells the runner which outputs and files to collect when a task has ended, and where to report them.
type TaskInstructions struct {
	Outputs []OutputSpec `json:"outputs,omitempty"`
	// Store is the attempt's own folder in its pool's store. Files and the log are uploaded there.
	Store *Location      `json:"store,omitempty"`
	Files []FileToUpload `json:"files,omitempty"`
	// LogFile is the file to which the runner's `run` command copies the task's log, and from which its `collect` command
	// uploads the log.
	LogFile string `json:"logFile,omitempty"`
	// SignalFile, if set, is the file in which the runner's `collect` command reads that the task has ended. Without a
	// SignalFile, the command waits for SIGTERM.
	SignalFile string `json:"signalFile,omitempty"`
	// MemoryLimit is the container's memory limit in bytes, or 0.
	MemoryLimit int64 `json:"memoryLimit,omitempty"`
	// Umask, if set, is the umask for the task's command.
	Umask *int32 `json:"umask,omitempty"`

	// MeasureMemory asks for the task's peak memory in the report.
	MeasureMemory bool `json:"measureMemory,omitempty"`
	// Digests asks for each file's digest in the report.
	Digests bool `json:"digests,omitempty"`
	// Checkpoint is nil for a task that keeps none.
	Checkpoint *CheckpointInstructions `json:"checkpoint,omitempty"`
	// MessagePath is the container's terminationMessagePath, of which the kubelet keeps MessageLimit bytes.
	MessagePath  string `json:"messagePath"`
	MessageLimit int    `json:"messageLimit"`
}

// CheckpointInstructions tells the runner to restore a folder before a task starts, and to store it while the task runs.
type CheckpointInstructions struct {
	Path string `json:"path"`
	// Store is the folder that all attempts of the task share. Attempt is this attempt's number.
	Store   Location `json:"store"`
	Attempt int32    `json:"attempt"`
	// IntervalMillis is how often to store the folder.
	IntervalMillis int64 `json:"intervalMillis"`
}

// These are the possible contents of a SignalFile.
const (
	SignalSucceeded = "Succeeded"
	SignalFailed    = "Failed"
)

// FileToUpload is a file or a folder that a task produces.
type FileToUpload struct {
	Name     string `json:"name"`
	Path     string `json:"path"`
	Optional bool   `json:"optional,omitempty"`
}

// UploadedFile describes a file or a folder that has been uploaded. Its JSON names are short, because it is sent in a termination
// message, which has little room.
type UploadedFile struct {
	Bytes int64 `json:"b"`
	// Count is the number of files, folders and links.
	Count  int64 `json:"n"`
	Folder bool  `json:"d,omitempty"`
	// Checksum is the checksum of the file's manifest. The manifest lists the chunks in which the file is stored, with their
	// checksums, so this one checksum covers the whole file.
	Checksum string `json:"c"`
	// Digest is equal for two files or folders only if their names, modes and contents are. It is empty unless it was asked for.
	Digest string `json:"h,omitempty"`
}

// UploadRef identifies an uploaded file or folder.
type UploadRef struct {
	// Key is the path under which the file is stored, relative to the run's folder in the store. FileKey builds it.
	Key      string `json:"k"`
	Checksum string `json:"c"`
}

// FileKey returns the key under which a task's file is stored, given the folder of the attempt that produced the file.
func FileKey(attemptFolder, name string) string { return attemptFolder + "/files/" + name }

// LogKey returns the key under which a task's log is stored, given the folder of the attempt that wrote the log.
func LogKey(attemptFolder string) string { return attemptFolder + "/log" }

// FetchInstructions tells the runner which inputs to download before a task starts.
type FetchInstructions struct {
	// Store is the run's folder in the pool's store. It is nil if no input comes from another task's files.
	Store *Location `json:"store,omitempty"`
	// Namespace is the task's namespace. The runner refuses to read another namespace's folder.
	Namespace string         `json:"namespace"`
	Into      string         `json:"into"`
	Inputs    []InputToFetch `json:"inputs"`

	MessagePath string `json:"messagePath"`
}

// InputToFetch is one entry of a task's `consumes`. Exactly one of From, Text and Parts gives its content.
type InputToFetch struct {
	// Path is where the task sees the input, and is used in messages. Target is where the input is downloaded to, relative to
	// the download folder (FetchInstructions.Into).
	Path     string            `json:"path"`
	Target   string            `json:"target"`
	Optional bool              `json:"optional,omitempty"`
	From     *Location         `json:"from,omitempty"`
	Parts    []InputSourceFile `json:"parts,omitempty"`
	Text     *string           `json:"text,omitempty"`
	Unpack   bool              `json:"unpack,omitempty"`
	Mode     int32             `json:"mode,omitempty"`
	// KeepInnerModes applies Mode only to a folder itself, and not to its contents.
	KeepInnerModes bool `json:"keepInnerModes,omitempty"`
	// NoSuchPath is true if the input's subPath names none of a fan-out's items.
	NoSuchPath bool `json:"noSuchPath,omitempty"`
	// MakeParent tells the runner to create the parent folder of Path. The container runtime would otherwise create it,
	// writable only by root.
	MakeParent bool `json:"makeParent,omitempty"`
}

// InputSourceFile is one stored file or folder that goes into an Input. SubPath selects a path inside that stored folder, and Under is
// where to put the download, relative to the Input's Target.
type InputSourceFile struct {
	UploadRef
	SubPath string `json:"s,omitempty"`
	Under   string `json:"u,omitempty"`
}

// TransferInstructions tells the runner to copy a stored file from the run's folder in one store to the run's folder in another, or to
// export the file as plain objects.
type TransferInstructions struct {
	UploadRef
	From      Location `json:"from"`
	To        Location `json:"to"`
	Export    bool     `json:"export,omitempty"`
	Namespace string   `json:"namespace"`
	// PackAs, if set, makes an export a gzipped archive whose top entry has this name.
	PackAs string `json:"packAs,omitempty"`
	// Repeated is true if an earlier pod has tried this transfer, and may have left an upload unfinished.
	Repeated bool `json:"repeated,omitempty"`

	MessagePath string `json:"messagePath"`
}

// ReadFileInstructions tells the runner to write a stored file to standard output as a tar archive. If UploadRef has no Checksum, UploadRef names a log,
// which is written as it is. The runner tries the Stores in order.
type ReadFileInstructions struct {
	UploadRef
	SubPath string     `json:"subPath,omitempty"`
	Stores  []Location `json:"stores"`
	// Kept is set to read a file that was produced with `keep: true`, and so outlives its run. Each of the Stores is then the
	// location of that file itself, and UploadRef is unused.
	Kept *FileKeptAfterRun `json:"kept,omitempty"`
}

// FileKeptAfterRun describes a file or a folder that a task produced with `keep: true`, and that was copied out of the run's folder in
// order to outlive the run.
type FileKeptAfterRun struct {
	// Bytes is the size of a file. It is not checked for a folder, which is kept as an archive.
	Bytes  int64 `json:"bytes"`
	Folder bool  `json:"folder,omitempty"`
}

// RemoveRunFilesInstructions tells the runner to delete a run's folder in each of the Stores.
type RemoveRunFilesInstructions struct {
	Stores []Location `json:"stores"`

	MessagePath string `json:"messagePath"`
}

// CacheInstructions tells the runner to read the versions of some URLs, and to copy files to or from the cache.
type CacheInstructions struct {
	Namespace string     `json:"namespace"`
	URLs      []Location `json:"urls,omitempty"`
	// ExpectedVersions, unless it is empty, makes the runner fail if the URLs have other versions.
	ExpectedVersions string `json:"expectedVersions,omitempty"`
	// Files are copied under the same keys.
	Files       []UploadRef `json:"files,omitempty"`
	From        *Location   `json:"from,omitempty"`
	To          *Location   `json:"to,omitempty"`
	MessagePath string      `json:"messagePath"`
}

// HTTPInstructions tells the runner to send a request, and to write the response's body to standard output. The fields are those of
// v1alpha1.HTTPRequest.
type HTTPInstructions struct {
	URL                string       `json:"url"`
	Method             string       `json:"method,omitempty"`
	Headers            []HTTPHeader `json:"headers,omitempty"`
	Body               string       `json:"body,omitempty"`
	SuccessCodes       []int32      `json:"successCodes,omitempty"`
	SuccessPattern     string       `json:"successPattern,omitempty"`
	InsecureSkipVerify bool         `json:"insecureSkipVerify,omitempty"`
}

// HTTPHeader is a header whose value is in an environment variable.
type HTTPHeader struct {
	Name     string `json:"name"`
	Variable string `json:"variable"`
}

// ExitNotFound is the runner's exit code when no store has the file or log that its `read` command is asked for.
const ExitNotFound = 3

// ScriptPartVariable names the variable that holds one part of a script, counted from 0, for the command install-from-env.
func ScriptPartVariable(part int) string { return "DUOPOOL_SCRIPT_" + strconv.Itoa(part) }

// ProbeInstructions tells the runner to write, read and delete an object in a folder of a store.
type ProbeInstructions struct {
	// Store is nil if the runner should only show that it can start.
	Store       *Location `json:"store,omitempty"`
	MessagePath string    `json:"messagePath"`
}
