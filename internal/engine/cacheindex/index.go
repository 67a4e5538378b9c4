// Package cacheindex is the index of one namespace's cached results. It does no I/O: the controller loads it from CacheShards, and
// stores the shards that have changed.
package cacheindex

import (
	"cmp"
	"encoding/json"
	"hash/crc32"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/naming"
)

// Entry is one result. Clusters store entries, so fields may be added but never renamed or removed.
type Entry struct {
	// ID tells apart the results that were stored under one key, and names the folder that has this one's files.
	ID string `json:"id"`
	// Workflow is the run that computed the result, and Pool is where.
	Workflow string        `json:"workflow"`
	Pool     v1alpha1.Pool `json:"pool"`
	// StoredAt is in Unix milliseconds.
	StoredAt int64                 `json:"at"`
	Outputs  v1alpha1.Outputs      `json:"outputs,omitempty"`
	Files    []v1alpha1.FileStatus `json:"files,omitempty"`
	// Locator stands for the way to reach the files. It is empty if there are none.
	Locator string `json:"locator,omitempty"`
}

// Age returns how long ago the result was stored.
func (e *Entry) Age(now time.Time) time.Duration { return now.Sub(time.UnixMilli(e.StoredAt)) }

func (e *Entry) fileBytes() (bytes int64) {
	for _, file := range e.Files {
		bytes += file.Bytes
	}
	return bytes
}

// Index is safe for concurrent use. The zero value is empty.
type Index struct {
	mu     sync.Mutex
	shards [ShardCount]shard
}

// shardOf returns the number of the shard that holds a key.
func shardOf(key string) int { return int(crc32.ChecksumIEEE([]byte(key)) % ShardCount) }

// Find returns the result that is stored under a key.
func (x *Index) Find(key string) (_ Entry, found bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	entry, found := x.shards[shardOf(key)].Entries[key]
	return entry, found
}

// Put stores a result, in place of any other under that key. locator says how to reach its files, in a form that only the caller
// needs to understand.
func (x *Index) Put(key string, entry Entry, locator json.RawMessage) {
	x.mu.Lock()
	defer x.mu.Unlock()
	s := &x.shards[shardOf(key)]
	// A decision that is made again after a crash stores the same result again.
	if old, found := s.Entries[key]; found && old.ID == entry.ID {
		return
	}
	s.evict(key)
	if s.Entries == nil {
		s.Entries = map[string]Entry{}
	}
	if len(entry.Files) > 0 {
		if entry.Locator = naming.ShortHash(string(locator)); s.Locators == nil {
			s.Locators = map[string]json.RawMessage{}
		}
		s.Locators[entry.Locator] = locator
	}
	s.Entries[key], s.changed = entry, true
}

// Len returns the number of results.
func (x *Index) Len() (count int) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for i := range x.shards {
		count += len(x.shards[i].Entries)
	}
	return count
}

// Expire drops the results that are older than maxAge, and then the oldest ones with files until those fit into maxBytes.
func (x *Index) Expire(now time.Time, maxAge time.Duration, maxBytes int64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	type sized struct {
		key             string
		storedAt, bytes int64
	}
	var withFiles []sized
	for i := range x.shards {
		for key, entry := range x.shards[i].Entries {
			if bytes := entry.fileBytes(); entry.Age(now) > maxAge || bytes > maxBytes {
				x.shards[i].evict(key)
			} else if bytes > 0 {
				withFiles = append(withFiles, sized{key, entry.StoredAt, bytes})
			}
		}
	}
	slices.SortFunc(withFiles, func(a, b sized) int { return cmp.Or(cmp.Compare(b.storedAt, a.storedAt), cmp.Compare(a.key, b.key)) })
	for _, entry := range withFiles {
		if maxBytes -= entry.bytes; maxBytes < 0 {
			x.shards[shardOf(entry.key)].evict(entry.key)
		}
	}
}

// Folder holds the files of a result that is no longer in the index.
type Folder struct {
	// ID is the result's, and Store is the ID of the store that has the folder.
	ID      string `json:"id"`
	Store   string `json:"store"`
	Locator string `json:"locator"`
}

// FoldersToDelete returns up to limit folders that are no longer needed, and the one locator that reaches them all. It passes over
// the folders whose Locator is in skip.
func (x *Index) FoldersToDelete(limit int, skip sets.Set[string]) (folders []Folder, locator json.RawMessage) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for i := range x.shards {
		for _, folder := range x.shards[i].Garbage {
			if len(folders) < limit && !skip.Has(folder.Locator) && (folders == nil || folder.Locator == folders[0].Locator) {
				folders, locator = append(folders, folder), x.shards[i].Locators[folder.Locator]
			}
		}
	}
	return folders, locator
}

// ForgetFolders records that folders have been deleted.
func (x *Index) ForgetFolders(deleted []Folder) {
	x.mu.Lock()
	defer x.mu.Unlock()
	gone := sets.New(deleted...)
	for i := range x.shards {
		if s := &x.shards[i]; slices.ContainsFunc(s.Garbage, gone.Has) {
			s.Garbage, s.changed = slices.DeleteFunc(s.Garbage, gone.Has), true
		}
	}
}
