package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// Cache says which earlier results a task accepts.
type Cache struct {
	// maxAge refuses a result that is older. The default is no limit but the controller's own.
	// +optional
	MaxAge Duration `json:"maxAge,omitempty"`

	// version is any text, and may hold expressions. Change it when the result depends on something that Duopool cannot
	// see, such as a volume's content.
	// +optional
	Version string `json:"version,omitempty"`
}

// CachePhase is a step in finding or storing a task's result.
type CachePhase string

// These are the steps. A task that takes a result ends at CacheFound, and one that computes it at CacheStored or CacheSkipped.
const (
	// CacheReadingVersions is for a task whose URLs a helper pod is looking at.
	CacheReadingVersions CachePhase = "ReadingVersions"
	CacheFound           CachePhase = "Found"
	// CacheRestoring is for a task whose cached files a helper pod is copying into the run's folder.
	CacheRestoring CachePhase = "Restoring"
	CacheMissed    CachePhase = "Missed"
	// CacheStoring is for a task that has succeeded, and whose files a helper pod is copying into the cache.
	CacheStoring CachePhase = "Storing"
	CacheStored  CachePhase = "Stored"
	// CacheSkipped is for a task whose result cannot be cached.
	CacheSkipped CachePhase = "Skipped"
)

// CacheStatus is a task's progress in finding or storing its result.
type CacheStatus struct {
	// phase is ReadingVersions, Found, Restoring, Missed, Storing, Stored or Skipped.
	// +optional
	Phase CachePhase `json:"phase,omitempty"`

	// key is a SHA-256 of what the task is and what it reads.
	// +optional
	Key string `json:"key,omitempty"`

	// message says why a result was not taken, or not stored.
	// +optional
	Message string `json:"message,omitempty"`

	// versions is a hash of the versions of the task's URLs.
	// +optional
	Versions string `json:"versions,omitempty"`

	// versionsReadAt is when those versions were read.
	// +optional
	VersionsReadAt *metav1.MicroTime `json:"versionsReadAt,omitempty"`

	// entry identifies the result that is being restored. In the phase Missed, it is one that could not be.
	// +optional
	Entry string `json:"entry,omitempty"`

	// bypass is true if a retry has asked for this task to run, whatever the cache holds.
	// +optional
	Bypass bool `json:"bypass,omitempty"`

	// helperPod is the number of the task's latest helper pod.
	// +optional
	HelperPod int32 `json:"helperPod,omitempty"`

	// helperSince is when that pod was asked for. It is empty once the pod's outcome is recorded.
	// +optional
	HelperSince *metav1.MicroTime `json:"helperSince,omitempty"`
}

// CacheShard holds a 64th of the index of a namespace's cache. Only the controller writes one.
//
// +kubebuilder:object:root=true
// +kubebuilder:printcolumn:name="Entries",type=integer,JSONPath=`.entries`
// +kubebuilder:printcolumn:name="File bytes",type=integer,JSONPath=`.fileBytes`
type CacheShard struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// entries is the number of results in data.
	Entries int32 `json:"entries"`

	// fileBytes is the size of those results' files.
	FileBytes int64 `json:"fileBytes"`

	// data is gzipped JSON in base64.
	// +kubebuilder:validation:MaxLength=1500000
	Data string `json:"data"`
}

// CacheShardList is a list of CacheShards.
//
// +kubebuilder:object:root=true
type CacheShardList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []CacheShard `json:"items"`
}
