package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"

	"github.com/duopool/duopool/internal/pod/runner"
)

// A task's checkpoints have a Store of their own. Each is uploaded under a new key, and counts only once the small object "latest"
// names it. So an upload that is cut short leaves the checkpoint before it as it was.

const latestCheckpoint = "latest"

// ErrChanged reports that a folder has changed while it was stored.
var ErrChanged = errors.New("the folder changed while it was stored")

// readLatestCheckpoint returns the zero value if there is no checkpoint.
func (s *Store) readLatestCheckpoint(ctx context.Context) (latest runner.UploadRef, _ error) {
	err := s.read(ctx, latestCheckpoint, 0, -1, func(r io.Reader) error { return json.NewDecoder(r).Decode(&latest) })
	if errors.Is(err, ErrNotFound) {
		return runner.UploadRef{}, nil
	}
	return latest, err
}

// SaveCheckpoint stores a folder as the latest checkpoint, and deletes the one before. number counts the checkpoints of an attempt.
// unchanged is asked after the upload whether the folder is still as it was before.
func (s *Store) SaveCheckpoint(ctx context.Context, folder string, attempt int32, number int, unchanged func() bool) error {
	key := fmt.Sprintf("%010d-%010d", attempt, number)
	stored, err := s.Upload(ctx, key, folder)
	if !unchanged() {
		err = ErrChanged
	}
	var before runner.UploadRef
	if err == nil {
		before, err = s.readLatestCheckpoint(ctx)
	}
	// An attempt on a node that has lost touch with the cluster may still run beside its successor.
	if err == nil && before.Key > key {
		err = errors.New("a later attempt has stored a checkpoint")
	}
	if err != nil {
		s.removeCheckpoint(ctx, key)
		return err
	}
	latest, _ := json.Marshal(runner.UploadRef{Key: key, Checksum: stored.Checksum}) // Strings always encode.
	if err = s.Put(ctx, latestCheckpoint, latest); err == nil && before.Key != "" && before.Key != key {
		s.removeCheckpoint(ctx, before.Key)
	}
	return err
}

func (s *Store) removeCheckpoint(ctx context.Context, key string) {
	own := *s
	own.folder = s.fullKey(path.Base(key))
	if err := own.RemoveAll(ctx); err != nil {
		s.Logf("an old checkpoint stays until the Workflow is deleted: %s", err)
	}
}

// RestoreCheckpoint puts the contents of the latest checkpoint into a folder, and reports whether there is one. After an error the
// folder has none of it.
func (s *Store) RestoreCheckpoint(ctx context.Context, folder string) (found bool, _ error) {
	// The folder is a mount point that the task's user may not own, so its own mode and times cannot be restored.
	const staging = ".duopool-restoring"
	latest, err := s.readLatestCheckpoint(ctx)
	if err != nil || latest.Key == "" {
		return false, err
	}
	root, err := os.OpenRoot(folder)
	if err != nil {
		return false, err
	}
	defer root.Close()
	err = errors.Join(root.RemoveAll(staging), s.Download(ctx, latest, "", root, staging))
	var entries []fs.DirEntry
	if err == nil {
		entries, err = fs.ReadDir(root.FS(), staging)
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		name := entries[i].Name()
		err = errors.Join(root.RemoveAll(name), root.Rename(path.Join(staging, name), name))
	}
	return true, errors.Join(err, root.RemoveAll(staging))
}
