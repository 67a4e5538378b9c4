package cacheindex

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const (
	// ShardCount is how many objects an index takes at most. It must not change, since it decides where a key is stored.
	ShardCount = 64
	// maxShardBytes keeps a CacheShard well within what etcd takes.
	maxShardBytes = 900 << 10
	// maxGarbage bounds the folders that a shard remembers while they cannot be deleted.
	maxGarbage = 5000
)

// shard is the content of one CacheShard. Clusters store it, so fields may be added but never renamed or removed.
type shard struct {
	Entries  map[string]Entry           `json:"entries,omitempty"`
	Garbage  []Folder                   `json:"garbage,omitempty"`
	Locators map[string]json.RawMessage `json:"locators,omitempty"`

	changed bool
}

func (s *shard) evict(key string) {
	entry, found := s.Entries[key]
	if !found {
		return
	}
	delete(s.Entries, key)
	if s.changed = true; len(entry.Files) > 0 {
		s.Garbage = append(s.Garbage[max(len(s.Garbage)+1-maxGarbage, 0):], Folder{entry.ID, entry.Files[0].Store, entry.Locator})
	}
}

func (s *shard) evictOldestTenth() {
	keys := slices.SortedFunc(maps.Keys(s.Entries), func(a, b string) int {
		return cmp.Or(cmp.Compare(s.Entries[a].StoredAt, s.Entries[b].StoredAt), cmp.Compare(a, b))
	})
	for _, key := range keys[:(len(keys)+9)/10] {
		s.evict(key)
	}
}

func (s *shard) encode() string {
	used := sets.New[string]()
	for _, entry := range s.Entries {
		used.Insert(entry.Locator)
	}
	for _, folder := range s.Garbage {
		used.Insert(folder.Locator)
	}
	maps.DeleteFunc(s.Locators, func(id string, _ json.RawMessage) bool { return !used.Has(id) })

	// Writing strings and numbers to memory cannot fail.
	var zipped bytes.Buffer
	zipper, _ := gzip.NewWriterLevel(&zipped, gzip.BestSpeed)
	_ = json.NewEncoder(zipper).Encode(s)
	_ = zipper.Close()
	return base64.StdEncoding.EncodeToString(zipped.Bytes())
}

const shardNamePrefix = "cache-"

func shardNumber(name string) (n int, valid bool) {
	n, err := strconv.Atoi(strings.TrimPrefix(name, shardNamePrefix))
	return n, err == nil && n >= 0 && n < ShardCount
}

// EmptyShard drops all the results in the shard of this name.
func (x *Index) EmptyShard(name string) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if n, valid := shardNumber(name); valid {
		for key := range x.shards[n].Entries {
			x.shards[n].evict(key)
		}
	}
}

// TakeChangedShard returns shard number n as it is to be stored, or nil if it has not changed since the last call. If the shard has
// grown too large, its oldest results are dropped first.
func (x *Index) TakeChangedShard(n int) *v1alpha1.CacheShard {
	x.mu.Lock()
	defer x.mu.Unlock()
	s := &x.shards[n]
	if !s.changed {
		return nil
	}
	stored := &v1alpha1.CacheShard{ObjectMeta: metav1.ObjectMeta{Name: fmt.Sprintf("%s%02d", shardNamePrefix, n)}, Data: s.encode()}
	for ; len(stored.Data) > maxShardBytes && len(s.Entries) > 0; stored.Data = s.encode() {
		s.evictOldestTenth()
	}
	for _, entry := range s.Entries {
		stored.Entries, stored.FileBytes = stored.Entries+1, stored.FileBytes+entry.fileBytes()
	}
	s.changed = false
	return stored
}

// MarkChanged makes TakeChangedShard return shard number n again, as after a failed write.
func (x *Index) MarkChanged(n int) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.shards[n].changed = true
}

// Load adds the content of a stored shard to an index that has just been made.
func (x *Index) Load(stored *v1alpha1.CacheShard) error {
	const maxDecodedBytes = 64 << 20
	n, valid := shardNumber(stored.Name)
	if !valid {
		return fmt.Errorf("%s is not the name of a shard", stored.Name)
	}
	var s shard
	unzipped, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, strings.NewReader(stored.Data)))
	if err == nil {
		err = json.NewDecoder(io.LimitReader(unzipped, maxDecodedBytes)).Decode(&s)
	}
	if err != nil {
		return fmt.Errorf("reading the CacheShard %s: %w", stored.Name, err)
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.shards[n] = s
	return nil
}
