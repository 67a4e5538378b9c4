package program

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"github.com/duopool/duopool/internal/pod/runner"
)

// itemUploads uploads an item's files while the next item runs, and then reports the item's result.
type itemUploads struct {
	*batch
	// staged uploads the files that have been moved out of the next item's way. It is nil if there are none.
	staged  func()
	running sync.WaitGroup
}

func (u *itemUploads) instructionsFor(item *runner.BatchItem) *runner.TaskInstructions {
	job := &runner.TaskInstructions{Files: item.Files, MemoryLimit: u.job.MemoryLimit, Digests: u.job.Digests, MessagePath: u.job.MessagePath}
	if len(item.Files) > 0 {
		address, query, hasQuery := strings.Cut(u.job.Store.URL, "?")
		if address += "/" + item.StoreFolder; hasQuery {
			address += "?" + query
		}
		job.Store = &runner.Location{URL: address, Secret: u.job.Store.Secret}
	}
	return job
}

// add moves an item's files aside, to be uploaded once the next item has started. Files that cannot be moved are uploaded at once.
func (u *itemUploads) add(item *runner.BatchItem, record runner.ItemRecord, result runner.ItemResult, leftovers *leftoverWatch) {
	u.awaitRunning()
	job, folder := u.instructionsFor(item), filepath.Join(u.job.Folder, "upload-"+strconv.Itoa(record.Item))
	if record.Item+1 == len(u.items) || !leftovers.canMoveProducts() {
		u.upload(job, "", record, result)
		return
	}
	if err := leftovers.moveProductsUnder(folder); err != nil {
		u.log.writeResult(record, withFileFailure(result, errors.Join(err, removeAll(folder))))
		return
	}
	job.Files = nil
	for _, file := range item.Files {
		// A final slash has a meaning in a pattern.
		file.Path = filepath.Join(folder, absolute(file.Path)) + file.Path[len(strings.TrimRight(file.Path, "/")):]
		job.Files = append(job.Files, file)
	}
	u.staged = func() { u.upload(job, folder, record, result) }
}

func (u *itemUploads) upload(job *runner.TaskInstructions, stagedUnder string, record runner.ItemRecord, result runner.ItemResult) {
	files, err := uploadFiles(u.stopped, job)
	if stagedUnder != "" {
		if err != nil {
			err = errors.New(strings.ReplaceAll(err.Error(), stagedUnder, ""))
		}
		_ = removeAll(stagedUnder) // What is left only takes room until the pod ends.
	}
	switch {
	case err == nil:
		result.Report.Files = files
		u.log.writeResult(record, result)
	case u.stopped.Err() == nil:
		u.log.writeResult(record, withFileFailure(result, err))
	}
}

func withFileFailure(result runner.ItemResult, err error) runner.ItemResult {
	failure := fileFailure(err)
	failure.Ran, failure.Waited = result.Ran, result.Waited
	return failure
}

func (u *itemUploads) startStaged() {
	if u.staged != nil {
		u.running.Go(u.staged)
		u.staged = nil
	}
}

func (u *itemUploads) awaitRunning() { u.running.Wait() }

func (u *itemUploads) finish() {
	u.startStaged()
	u.awaitRunning()
}

func absolute(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	workingFolder, _ := os.Getwd() // Without one, the path is taken from the root.
	return filepath.Join("/", workingFolder, name)
}
