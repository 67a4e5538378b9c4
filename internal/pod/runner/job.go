package runner

// The controller and the CLI pass these to the runner as JSON. A stored pod or an older runner may
// hold them, so they may only be added to.

// The files that the runner installs.
const (
	ProgramFile = "runner"
	ScriptFile  = "script"
)

// RootFolder holds, in each store, a folder for each namespace.
const RootFolder = "duopool.io"

// ProxyVariables are the variables by which Go finds a proxy.
var ProxyVariables = []string{"HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY", "http_proxy", "https_proxy", "no_proxy"}

const (
	// MainPrefix begins the variables that a helper container has from the main container's envFrom. The runner reads
	// only the ProxyVariables among them, so that a task's own credentials do not become the helper's.
	MainPrefix = "DUOPOOL_MAIN_"
	// MemoryLimitVariable is set, in bytes, on a helper container that has less memory than the runner likes.
	MemoryLimitVariable = "DUOPOOL_MEMORY_LIMIT"
)

// Location is a place in an object store, on a volume or on the web.
type Location struct {
	// URL is file:///FOLDER for a volume.
	URL string `json:"url"`
	// Secret is the folder on which its Secret is mounted, if it has one.
	Secret string `json:"secret,omitempty"`
}

// Job is what to collect when a task has ended, and where to report it.
type Job struct {
	Outputs []Output `json:"outputs,omitempty"`
	// Store is the attempt's own folder in its pool's store, which gets Files and the log.
	Store *Location `json:"store,omitempty"`
	Files []File    `json:"files,omitempty"`
	// LogFile is where `run` copies the task's log, and where `collect` reads it.
	LogFile string `json:"logFile,omitempty"`
	// SignalFile, if set, is where `collect` learns that the task has ended. Otherwise it waits for SIGTERM.
	SignalFile string `json:"signalFile,omitempty"`
	// MemoryLimit is the container's, or 0.
	MemoryLimit int64 `json:"memoryLimit,omitempty"`
	// Umask, if set, is that of the task's command.
	Umask *int32 `json:"umask,omitempty"`

	// MessagePath is the container's terminationMessagePath, of which the kubelet keeps MessageLimit bytes.
	MessagePath  string `json:"messagePath"`
	MessageLimit int    `json:"messageLimit"`
}

// The contents of a SignalFile.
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

// Stored describes what was stored of a File. Its names are short, since a report has little room.
type Stored struct {
	Bytes int64 `json:"b"`
	// Count is the number of files, folders and links.
	Count  int64 `json:"n"`
	Folder bool  `json:"d,omitempty"`
	// Checksum is that of its manifest, which has those of all its parts.
	Checksum string `json:"c"`
}

// Ref finds a stored File.
type Ref struct {
	// Key is FileKey, within the run's folder.
	Key      string `json:"k"`
	Checksum string `json:"c"`
}

// FileKey returns where a File is kept, given its attempt's folder.
func FileKey(attempt, name string) string { return attempt + "/files/" + name }

// LogKey returns where a log is kept, given its attempt's folder.
func LogKey(attempt string) string { return attempt + "/log" }

// Fetch is what to download before a task starts.
type Fetch struct {
	// Store is the run's folder in the pool's store. It is nil if no Item has a Ref.
	Store *Location `json:"store,omitempty"`
	// Namespace is the only one whose folder under RootFolder may be read.
	Namespace string  `json:"namespace"`
	Into      string  `json:"into"`
	Inputs    []Input `json:"inputs"`

	MessagePath string `json:"messagePath"`
}

// Input is one of a task's consumes. It has one of From, Text and Parts.
type Input struct {
	// Path is where the task sees it, for messages. Target is where it goes under Fetch.Into.
	Path     string    `json:"path"`
	Target   string    `json:"target"`
	Optional bool      `json:"optional,omitempty"`
	From     *Location `json:"from,omitempty"`
	Parts    []Part    `json:"parts,omitempty"`
	Text     *string   `json:"text,omitempty"`
	Unpack   bool      `json:"unpack,omitempty"`
	Mode     int32     `json:"mode,omitempty"`
	// KeepInnerModes leaves what a folder holds out of Mode.
	KeepInnerModes bool `json:"keepInnerModes,omitempty"`
	// NoSuchPath is true if its subPath names none of a fan-out's items.
	NoSuchPath bool `json:"noSuchPath,omitempty"`
	// MakeParent asks for the folder above Path to be made. The runtime would otherwise make it, for root alone.
	MakeParent bool `json:"makeParent,omitempty"`
}

// Part is a stored File, or what is under SubPath in it, which goes to Under in its Input's Target.
type Part struct {
	Ref
	SubPath string `json:"s,omitempty"`
	Under   string `json:"u,omitempty"`
}

// Transfer copies a stored File between two runs' folders, or exports it as plain files.
type Transfer struct {
	Ref
	From      Location `json:"from"`
	To        Location `json:"to"`
	Export    bool     `json:"export,omitempty"`
	Namespace string   `json:"namespace"`
	// PackAs, if set, makes an export a gzipped archive whose top entry has this name.
	PackAs string `json:"packAs,omitempty"`
	// Repeated is true if an earlier pod has tried this, and may have left an upload unfinished.
	Repeated bool `json:"repeated,omitempty"`

	MessagePath string `json:"messagePath"`
}

// Read writes a stored File to standard output as a tar archive or, if Ref has no Checksum, a log.
// It tries the Stores in turn.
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
