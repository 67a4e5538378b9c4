package program

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// fileStamp tells whether a file has changed. That of a folder has only the mode.
type fileStamp struct {
	mode             fs.FileMode
	size, modifiedAt int64
}

// fileStamps has the stamp of each file and folder, by its path.
type fileStamps map[string]fileStamp

// stampFiles returns the stamps of a path and of all inside it. What cannot be read is left out.
func stampFiles(root string) fileStamps {
	stamps := fileStamps{}
	_ = filepath.WalkDir(root, func(name string, entry fs.DirEntry, _ error) error {
		if entry == nil {
			return nil
		}
		if info, err := entry.Info(); err == nil && info.IsDir() {
			stamps[name] = fileStamp{mode: info.Mode()}
		} else if err == nil {
			stamps[name] = fileStamp{info.Mode(), info.Size(), info.ModTime().UnixNano()}
		}
		return nil
	})
	return stamps
}

// removeAll is like os.RemoveAll, but also removes what is in read-only folders.
func removeAll(root string) error {
	if os.RemoveAll(root) == nil {
		return nil
	}
	// An error of the walk shows again in the removal.
	_ = filepath.WalkDir(root, func(name string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.IsDir() {
			_ = os.Chmod(name, 0o700)
		}
		return nil
	})
	return os.RemoveAll(root)
}

// move moves a file or a folder, also to another file system. A folder is merged with one that is there.
func move(from, to string) error {
	if os.Rename(from, to) == nil {
		return nil
	}
	info, err := os.Lstat(from)
	switch {
	case err != nil:
	case info.IsDir():
		if err = os.MkdirAll(to, 0o700); err == nil {
			err = moveEntries(from, to, info.Mode())
		}
	case info.Mode()&fs.ModeSymlink != 0:
		var target string
		if target, err = os.Readlink(from); err == nil {
			err = os.Symlink(target, to)
		}
	default:
		err = copyFile(from, to, info)
	}
	if err != nil {
		return err
	}
	return os.Remove(from)
}

func moveEntries(from, to string, mode fs.FileMode) error {
	_ = os.Chmod(from, 0o700) // If the folder is another user's, the moves say so.
	entries, err := os.ReadDir(from)
	for i := 0; i < len(entries) && err == nil; i++ {
		err = move(filepath.Join(from, entries[i].Name()), filepath.Join(to, entries[i].Name()))
	}
	return errors.Join(err, os.Chmod(to, mode.Perm()))
}

func copyFile(from, to string, info fs.FileInfo) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.Create(to)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Chmod(info.Mode().Perm()), target.Close(), os.Chtimes(to, info.ModTime(), info.ModTime()))
}

// replaceContents gives a file or a folder the contents of another, which it uses up. The target stays the same file, as a mount of it needs.
func replaceContents(from, target string) error {
	source, err := os.Stat(from)
	old, otherErr := os.Stat(target)
	switch {
	case err != nil || otherErr != nil:
		return errors.Join(err, otherErr)
	case source.IsDir() != old.IsDir():
		return errors.New("it is a file for one item and a folder for another")
	}
	if err = os.Chmod(target, 0o700); err == nil && !source.IsDir() {
		return errors.Join(copyFile(from, target, source), os.Remove(from))
	}
	entries, otherErr := os.ReadDir(target)
	for _, entry := range entries {
		err = errors.Join(err, removeAll(filepath.Join(target, entry.Name())))
	}
	if err != nil || otherErr != nil {
		return errors.Join(err, otherErr)
	}
	return moveEntries(from, target, source.Mode())
}
