package program

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/pathpattern"
)

// leftoverWatch knows what the pod had before an item, where the item's outputs and files go. So the next item can neither find those nor
// report them as its own. Volumes that outlive the pod are left alone, as they would be with a pod for each item.
type leftoverWatch struct {
	products, outputs []watchedPath
	// missingFolders are those above the paths that did not exist. scratch has the entries of /tmp and of the working folder.
	missingFolders []string
	scratch        map[string][]os.DirEntry
}

type watchedPath struct {
	// path may be a pattern.
	path        string
	outlivesPod bool
	before      fileStamps
}

func (b *batch) watchForLeftovers(item *runner.BatchItem) *leftoverWatch {
	w := &leftoverWatch{}
	watch := func(name string) watchedPath {
		watched := watchedPath{path: absolute(name), outlivesPod: b.mountOf(absolute(name)).OutlivesPod}
		if watched.outlivesPod {
			return watched
		}
		// A process that takes many items may have made a folder for them all.
		if missing := topmostMissingFolder(watched.path); missing != "" && !b.job.OneProcess {
			w.missingFolders = append(w.missingFolders, missing)
		}
		watched.before = stampMatches(watched.path)
		return watched
	}
	for _, output := range item.Outputs {
		if output.Path != "" {
			w.outputs = append(w.outputs, watch(output.Path))
		}
	}
	for _, file := range item.Files {
		// A path that ends in a slash is a folder that the item may count on.
		if w.products = append(w.products, watch(file.Path)); strings.HasSuffix(file.Path, "/") && !pathpattern.IsPattern(file.Path) {
			_ = os.MkdirAll(file.Path, 0o777) // The item's own error says more.
		}
	}
	if b.cleansScratch && !b.job.OneProcess {
		w.scratch = map[string][]os.DirEntry{}
		for _, folder := range []string{os.TempDir(), absolute(".")} {
			if entries, err := os.ReadDir(folder); err == nil && !b.mountOf(folder).OutlivesPod && !b.mountOf(folder).Shared {
				w.scratch[folder] = entries
			}
		}
	}
	return w
}

// mountOf returns the innermost mount that holds a path, or the zero Mount.
func (b *batch) mountOf(name string) (innermost runner.Mount) {
	for _, mount := range b.job.Mounts {
		if isWithin(name, mount.Path) && len(mount.Path) > len(innermost.Path) {
			innermost = mount
		}
	}
	return innermost
}

func isWithin(name, folder string) bool {
	return strings.HasPrefix(name+"/", strings.TrimSuffix(folder, "/")+"/")
}

func topmostMissingFolder(name string) (missing string) {
	if pathpattern.IsPattern(name) {
		name, _ = pathpattern.SplitBeforeWildcard(name)
		name = filepath.Join(name, "x")
	}
	for name = filepath.Dir(name); ; name = filepath.Dir(name) {
		if _, err := os.Lstat(name); !errors.Is(err, fs.ErrNotExist) {
			return missing
		}
		missing = name
	}
}

func stampMatches(name string) fileStamps {
	folder, matches, isPattern, _ := pathpattern.Match(name) // A pattern that cannot be read has no matches.
	if !isPattern {
		return stampFiles(name)
	}
	all := fileStamps{}
	for _, match := range matches {
		maps.Copy(all, stampFiles(filepath.Join(folder, match)))
	}
	return all
}

// newEntries returns the files and folders that the item has made, without those inside such a folder.
func (p *watchedPath) newEntries(after fileStamps) (names []string) {
	for name := range after {
		_, existed := p.before[name]
		_, folderExisted := p.before[filepath.Dir(name)]
		if _, folderIsWatched := after[filepath.Dir(name)]; !existed && (folderExisted || !folderIsWatched) {
			names = append(names, name)
		}
	}
	return names
}

// canMoveProducts reports whether the item's files would be the same in another place, and are missed by nothing.
func (w *leftoverWatch) canMoveProducts() bool {
	for _, product := range w.products {
		if root, existed := product.before[product.path]; product.outlivesPod || len(product.before) > 1 || (len(product.before) == 1 && (!existed || !root.mode.IsDir())) {
			return false
		}
		for _, stamp := range stampMatches(product.path) {
			if !stamp.mode.IsRegular() && !stamp.mode.IsDir() {
				return false
			}
		}
	}
	return true
}

// moveProductsUnder moves each of the item's files to its own absolute path under a folder.
func (w *leftoverWatch) moveProductsUnder(folder string) error {
	for _, product := range w.products {
		after := stampMatches(product.path)
		if root, stays := after[product.path]; stays && len(product.before) > 0 {
			if err := errors.Join(os.MkdirAll(filepath.Join(folder, product.path), 0o755), os.Chmod(filepath.Join(folder, product.path), root.mode.Perm()|0o700)); err != nil {
				return err
			}
		}
		for _, name := range product.newEntries(after) {
			if err := errors.Join(os.MkdirAll(filepath.Join(folder, filepath.Dir(name)), 0o755), move(name, filepath.Join(folder, name))); err != nil {
				return err
			}
		}
	}
	return nil
}

// remove deletes what the item has left. It returns errNeedsNewPod if that is not enough.
func (w *leftoverWatch) remove() (err error) {
	for _, watched := range slices.Concat(w.products, w.outputs) {
		if watched.outlivesPod {
			continue
		}
		after := stampMatches(watched.path)
		for _, name := range watched.newEntries(after) {
			err = errors.Join(err, removeAll(name))
		}
		for name, before := range watched.before {
			if now := after[name]; now != before && (!now.mode.IsDir() || !before.mode.IsDir()) && err == nil {
				err = fmt.Errorf("an item has changed %s, which was there before it", name)
			}
		}
	}
	for _, folder := range w.missingFolders {
		err = errors.Join(err, removeAll(folder))
	}
	for folder, before := range w.scratch {
		after, _ := os.ReadDir(folder) // The item may have removed the folder.
		for _, entry := range after {
			if _, existed := slices.BinarySearchFunc(before, entry.Name(), func(e os.DirEntry, name string) int { return strings.Compare(e.Name(), name) }); !existed {
				err = errors.Join(err, removeAll(filepath.Join(folder, entry.Name())))
			}
		}
	}
	if err != nil {
		return fmt.Errorf("%w: %w", err, errNeedsNewPod)
	}
	return nil
}
