package runner

// The controller and the CLI pass the types in this file to the runner as JSON. An existing pod or an older runner may
// hold that JSON, so fields may be added but never renamed or removed.

// These are the names of the files that `install` writes.
const (
	ProgramFile = "runner"
	ScriptFile  = "script"
)

// RootFolder is Duopool's folder in each store. It holds one folder for each namespace.
const RootFolder = "duopool.io"

// ProxyVariables are the variables by which Go finds a proxy.
var ProxyVariables = []string{"HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY", "http_proxy", "https_proxy", "no_proxy"}

const (
	// MainPrefix is the prefix under which a helper container receives the variables of the main container's envFrom. The
	// runner reads only the ProxyVariables among them, so that it never uses a task's own credentials.
	MainPrefix = "DUOPOOL_MAIN_"
	// MemoryLimitVariable gives a helper container's memory limit in bytes. It is set only if the limit is lower than the
	// runner's default needs.
	MemoryLimitVariable = "DUOPOOL_MEMORY_LIMIT"
)

// Location is a place in an object store, on a volume or on the web.
type Location struct {
	// URL is file:///FOLDER for a volume.
	URL string `json:"url"`
	// Secret is the folder where the location's credentials are mounted, or empty.
	Secret string `json:"secret,omitempty"`
}

// Job tells the runner which outputs and files to collect when a task has ended, and where to report them.
type Job struct {
	Outputs []Output `json:"outputs,omitempty"`
	// Store is the attempt's own folder in its pool's store. Files and the log are uploaded there.
	Store *Location `json:"store,omitempty"`
	Files []File    `json:"files,omitempty"`
	// LogFile is where `run` copies the task's log, and where `collect` reads it.
	LogFile string `json:"logFile,omitempty"`
	// SignalFile, if set, is where `collect` learns that the task has ended. Otherwise it waits for SIGTERM.
	SignalFile string `json:"signalFile,omitempty"`
	// MemoryLimit is the container's memory limit in bytes, or 0.
	MemoryLimit int64 `json:"memoryLimit,omitempty"`
	// Umask, if set, is the umask for the task's command.
	Umask *int32 `json:"umask,omitempty"`

	// MessagePath is the container's terminationMessagePath, of which the kubelet keeps MessageLimit bytes.
	MessagePath  string `json:"messagePath"`
	MessageLimit int    `json:"messageLimit"`
}

// These are the possible contents of a SignalFile.
const (
	SignalSucceeded = "Succeeded"
	SignalFailed    = "Failed"
)

// File is a file or a folder that a task produces.
type File struct {
	Name     string `json:"name"`
	Path     string `json:"path"`
	Optional bool   `json:"optional,omitempty"`
}

// Stored describes a File that has been uploaded. Its JSON names are short, because a termination message has little room.
type Stored struct {
	Bytes int64 `json:"b"`
	// Count is the number of files, folders and links.
	Count  int64 `json:"n"`
	Folder bool  `json:"d,omitempty"`
	// Checksum is the checksum of the file's manifest, which in turn has the checksums of all chunks.
	Checksum string `json:"c"`
}

// Ref identifies an uploaded File.
type Ref struct {
	// Key is the result of FileKey, relative to the run's folder.
	Key      string `json:"k"`
	Checksum string `json:"c"`
}

// FileKey returns where a File is kept, given its attempt's folder.
func FileKey(attempt, name string) string { return attempt + "/files/" + name }

// LogKey returns where a log is kept, given its attempt's folder.
func LogKey(attempt string) string { return attempt + "/log" }

// Fetch is what to download before a task starts.
type Fetch struct {
	// Store is the run's folder in the pool's store. It is nil if no Input has Parts.
	Store *Location `json:"store,omitempty"`
	// Namespace is the task's namespace. The runner refuses to read another namespace's folder.
	Namespace string  `json:"namespace"`
	Into      string  `json:"into"`
	Inputs    []Input `json:"inputs"`

	MessagePath string `json:"messagePath"`
}

// Input is one entry of a task's `consumes`. Exactly one of From, Text and Parts gives its content.
type Input struct {
	// Path is where the task sees the input, and is used in messages. Target is where it is downloaded to, under
	// Fetch.Into.
	Path     string    `json:"path"`
	Target   string    `json:"target"`
	Optional bool      `json:"optional,omitempty"`
	From     *Location `json:"from,omitempty"`
	Parts    []Part    `json:"parts,omitempty"`
	Text     *string   `json:"text,omitempty"`
	Unpack   bool      `json:"unpack,omitempty"`
	Mode     int32     `json:"mode,omitempty"`
	// KeepInnerModes applies Mode only to a folder itself, and not to its contents.
	KeepInnerModes bool `json:"keepInnerModes,omitempty"`
	// NoSuchPath is true if the input's subPath names none of a fan-out's items.
	NoSuchPath bool `json:"noSuchPath,omitempty"`
	// MakeParent tells the runner to create the parent folder of Path. The container runtime would otherwise create it,
	// writable only by root.
	MakeParent bool `json:"makeParent,omitempty"`
}

// Part is one stored File of an Input. SubPath selects a part of the file, and Under is the file's place within the
// Input's Target.
type Part struct {
	Ref
	SubPath string `json:"s,omitempty"`
	Under   string `json:"u,omitempty"`
}

// Transfer copies a stored File from the run's folder in one store to its folder in another, or exports it as plain
// objects.
type Transfer struct {
	Ref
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

// Read writes a stored File to standard output as a tar archive. If Ref has no Checksum, it writes a log instead. It tries
// the Stores in order.
type Read struct {
	Ref
	SubPath string     `json:"subPath,omitempty"`
	Stores  []Location `json:"stores"`
}

// Remove deletes a run's folders.
type Remove struct {
	Stores []Location `json:"stores"`

	MessagePath string `json:"messagePath"`
}

// ExitNotFound is the exit code of a Read that finds nothing.
const ExitNotFound = 3
