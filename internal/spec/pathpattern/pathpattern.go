// Package pathpattern matches the wildcards that the path of a task's output or file may have.
package pathpattern

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"
)

// anyFolders is the part of a pattern that stands for any number of folders.
const anyFolders = "**"

// IsPattern reports whether the path of an output may match several files. Brackets alone do not make a folder's path a
// pattern, because a folder such as /out/[1]/ is mounted under exactly that name.
func IsPattern(name string) bool {
	return strings.ContainsAny(name, "*?") || (strings.Contains(name, "[") && !strings.HasSuffix(name, "/"))
}

// SplitBeforeWildcard returns the folder that holds all of a pattern's matches, and the rest of the pattern.
func SplitBeforeWildcard(pattern string) (folder, rest string) {
	slash := strings.LastIndex(pattern[:strings.IndexAny(pattern, "*?[")], "/")
	return path.Clean(pattern[:slash+1]), pattern[slash+1:]
}

// Match returns a pattern's folder, and the matching paths within that folder, sorted. ok is false if name is not a
// pattern, or if a file has exactly that name.
func Match(name string) (folder string, matches []string, ok bool, err error) {
	if _, missing := os.Lstat(name); missing == nil || !IsPattern(name) {
		return "", nil, false, nil
	}
	folder, rest := SplitBeforeWildcard(name)
	m := &matcher{folder: folder, foldersOnly: strings.HasSuffix(rest, "/")}
	if err := m.match("", strings.Split(path.Clean(rest), "/")); errors.Is(err, path.ErrBadPattern) {
		return "", nil, false, nil
	} else if err != nil {
		return "", nil, true, err
	}
	slices.Sort(m.matches)
	return folder, slices.Compact(m.matches), true, nil
}

type matcher struct {
	folder      string
	foldersOnly bool
	matches     []string
}

// match adds to m.matches the paths under subfolder that match the remaining parts of the pattern. Unlike filepath.Glob, it
// supports **, and returns an error for a folder that cannot be read.
func (m *matcher) match(subfolder string, patternParts []string) error {
	if len(patternParts) == 0 {
		if info, err := os.Stat(path.Join(m.folder, subfolder)); subfolder != "" && (!m.foldersOnly || (err == nil && info.IsDir())) {
			m.matches = append(m.matches, subfolder)
		}
		return nil
	}
	entries, err := os.ReadDir(path.Join(m.folder, subfolder))
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil
	}
	if patternParts[0] == anyFolders && len(patternParts) > 1 && err == nil {
		err = m.match(subfolder, patternParts[1:])
	}
	for i := 0; err == nil && i < len(entries); i++ {
		name := path.Join(subfolder, entries[i].Name())
		var matched bool
		if patternParts[0] != anyFolders || len(patternParts) == 1 {
			if matched, err = path.Match(patternParts[0], entries[i].Name()); matched {
				err = m.match(name, patternParts[1:])
			}
		} else if entries[i].IsDir() {
			err = m.match(name, patternParts)
		}
	}
	return err
}
