package cacheindex

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func entryAt(second int64, bytes int64) Entry {
	entry := Entry{ID: fmt.Sprint("id", second), Workflow: "w", Pool: v1alpha1.PoolB, StoredAt: second * 1000}
	if bytes > 0 {
		entry.Files = []v1alpha1.FileStatus{{Name: "f", Store: "s", Bytes: bytes}}
	}
	return entry
}

func storeAndLoad(t testing.TB, index *Index) (loaded *Index, largest int) {
	loaded = &Index{}
	for n := range ShardCount {
		if shard := index.TakeChangedShard(n); shard != nil {
			if largest = max(largest, len(shard.Data)); loaded.Load(shard) != nil {
				t.Fatalf("%s does not load", shard.Name)
			}
		}
	}
	return loaded, largest
}

func TestStoredShardOpens(t *testing.T) {
	const content = `{"entries":{"key":{"id":"i","workflow":"w","pool":"B","at":1000,"outputs":{"out":"7"},` +
		`"files":[{"name":"f","bytes":3,"count":1,"checksum":"c","digest":"d","store":"s"}],"locator":"l"}},"garbage":[{"id":"g","store":"s","locator":"l"}],"locators":{"l":{}}}`
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	fmt.Fprint(zipper, content)
	index := &Index{}
	if err := errors.Join(zipper.Close(), index.Load(&v1alpha1.CacheShard{ObjectMeta: metav1.ObjectMeta{Name: "cache-41"}, Data: base64.StdEncoding.EncodeToString(zipped.Bytes())})); err != nil {
		t.Fatal(err)
	}
	if _, found := index.Find("key"); !found {
		t.Errorf("the key is looked for in shard %d", shardOf("key"))
	}
	if written, _ := json.Marshal(index.shards[41]); string(written) != content {
		t.Errorf("the shard is written as %s", written)
	}
}

func TestDamagedShardIsRefused(t *testing.T) {
	for _, name := range []string{"cache-00", "cache-64", "other"} {
		if err := new(Index).Load(&v1alpha1.CacheShard{ObjectMeta: metav1.ObjectMeta{Name: name}, Data: "eA=="}); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestResultsGoByAgeAndSizeAndLeaveTheirFolders(t *testing.T) {
	index := &Index{}
	for key, entry := range map[string]Entry{"stale": entryAt(1, 1), "old": entryAt(20, 6), "new": entryAt(30, 6), "huge": entryAt(40, 11), "value": entryAt(15, 0)} {
		index.Put(key, entry, json.RawMessage(`"way"`))
	}
	index.Put("new", entryAt(30, 6), json.RawMessage(`"way"`))
	index.Expire(time.Unix(70, 0), time.Minute, 10)
	index, _ = storeAndLoad(t, index)
	for key, want := range map[string]bool{"stale": false, "old": false, "huge": false, "new": true, "value": true} {
		if _, found := index.Find(key); found != want {
			t.Errorf("%s: found is %t", key, found)
		}
	}
	folders, locator := index.FoldersToDelete(2, nil)
	if len(folders) != 2 || string(locator) != `"way"` {
		t.Fatalf("got %v and %s", folders, locator)
	}
	if skipped, _ := index.FoldersToDelete(9, sets.New(folders[0].Locator)); skipped != nil {
		t.Errorf("got %v", skipped)
	}
	index.ForgetFolders(folders)
	index.EmptyShard(fmt.Sprint("cache-", shardOf("new")))
	if left, _ := index.FoldersToDelete(9, nil); len(left) != 2 || index.Len() != 1 {
		t.Errorf("%d results and the folders %v are left", index.Len(), left)
	}
}

// typicalIndex has results with one output and one file each.
func typicalIndex(count int) *Index {
	index := &Index{}
	for i := range count {
		hash := func(salt string) string { return fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, salt, i))) }
		entry := entryAt(int64(i), 1000)
		entry.ID, entry.Outputs, entry.Files[0].Digest, entry.Files[0].Checksum = hash("id")[:16], v1alpha1.Outputs{"score": hash("out")[:12]}, hash("digest"), hash("sum")[:8]
		index.Put(hash("key"), entry, json.RawMessage(`{}`))
	}
	return index
}

func TestHundredThousandResultsFitTheShards(t *testing.T) {
	if loaded, largest := storeAndLoad(t, typicalIndex(100_000)); loaded.Len() != 100_000 || largest > maxShardBytes/2 {
		t.Errorf("%d results are left, and a shard has %d bytes", loaded.Len(), largest)
	}
}

func TestFullShardDropsItsOldestResults(t *testing.T) {
	index, noise := &Index{}, make([]byte, 100<<10)
	var keys []string
	for i := 0; len(keys) < 12; i++ {
		if key, entry := fmt.Sprint(i), entryAt(int64(i), 0); shardOf(key) == 0 {
			_, _ = rand.NewChaCha8([32]byte{byte(len(keys))}).Read(noise)
			entry.Outputs, keys = v1alpha1.Outputs{"out": hex.EncodeToString(noise)}, append(keys, key)
			index.Put(key, entry, nil)
		}
	}
	loaded, largest := storeAndLoad(t, index)
	_, hasOldest := loaded.Find(keys[0])
	if _, hasNewest := loaded.Find(keys[11]); hasOldest || !hasNewest || largest > maxShardBytes {
		t.Errorf("oldest %t, newest %t, %d bytes", hasOldest, hasNewest, largest)
	}
	if index.TakeChangedShard(0) != nil {
		t.Error("an unchanged shard is stored again")
	}
	if index.MarkChanged(0); index.TakeChangedShard(0) == nil {
		t.Error("a shard whose write has failed is not stored again")
	}
}

func TestReleasedClaimNamesThoseWhoWaited(t *testing.T) {
	var claims Claims
	first, second := Claimant{"first", "t"}, Claimant{"second", "t"}
	if claims.Claim("key", first) != first || claims.Claim("key", second) != first {
		t.Fatal("the first claimant does not have the key")
	}
	if waiting := claims.ReleaseExcept("first", map[string]string{"key": "t"}); waiting != nil {
		t.Errorf("a claim that is kept wakes %q", waiting)
	}
	if waiting := claims.ReleaseExcept("first", nil); !slices.Equal(waiting, []string{"second"}) || claims.Claim("key", second) != second {
		t.Errorf("the release wakes %q", waiting)
	}
}

func BenchmarkStoreAndLoadHundredThousandResults(b *testing.B) {
	index := typicalIndex(100_000)
	for b.Loop() {
		for n := range ShardCount {
			index.MarkChanged(n)
		}
		_, largest := storeAndLoad(b, index)
		b.ReportMetric(float64(largest), "bytes/shard")
	}
}
