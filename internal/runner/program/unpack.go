package program

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
)

// unpack replaces a gzipped tar archive with its contents, or with its only top entry. It leaves anything else as it is.
func unpack(root *os.Root, name string) error {
	file, err := root.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		return nil // It is no archive.
	}
	archive := tar.NewReader(unzipped)
	header, err := archive.Next()
	if err != nil {
		return nil // It is no archive.
	}
	folder := name + ".unpacked"
	if err := root.Mkdir(folder, 0o755); err != nil {
		return err
	}
	// No name or link in the archive can lead out of this.
	into, err := root.OpenRoot(folder)
	if err != nil {
		return err
	}
	defer into.Close()
	for ; err == nil; header, err = archive.Next() {
		if err := extract(into, header, archive); err != nil {
			return fmt.Errorf("unpacking %q: %w", header.Name, err)
		}
	}
	if !errors.Is(err, io.EOF) {
		return fmt.Errorf("unpacking: %w", err)
	}
	// The kubelet mounts the result by name, so that must not be a link.
	entries, err := fs.ReadDir(into.FS(), ".")
	if len(entries) == 1 && entries[0].Type() != fs.ModeSymlink {
		folder = path.Join(folder, entries[0].Name())
	}
	return errors.Join(err, root.Remove(name), root.Rename(folder, name))
}

func extract(into *os.Root, header *tar.Header, content io.Reader) error {
	name, mode := path.Clean("./"+header.Name), header.FileInfo().Mode().Perm()
	if err := into.MkdirAll(path.Dir(name), 0o755); err != nil {
		return err
	}
	switch header.Typeflag {
	case tar.TypeDir:
		return into.MkdirAll(name, mode|0o700)
	case tar.TypeSymlink:
		return into.Symlink(header.Linkname, name)
	case tar.TypeLink:
		return into.Link(path.Clean("./"+header.Linkname), name)
	case tar.TypeReg:
		file, err := into.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
		if err != nil {
			return err
		}
		_, err = io.Copy(file, content)
		return errors.Join(err, file.Close())
	}
	return nil
}

// setMode leaves links as they are, and lets whoever may read a folder enter it.
func setMode(root *os.Root, name string, mode fs.FileMode) error {
	modes, names := map[string]fs.FileMode{}, []string(nil)
	err := fs.WalkDir(root.FS(), name, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type() != fs.ModeSymlink {
			if modes[name], names = mode, append(names, name); entry.IsDir() {
				modes[name] |= mode & 0o444 >> 2
			}
		}
		return err
	})
	for _, name := range slices.Backward(names) {
		err = errors.Join(err, root.Chmod(name, modes[name]))
	}
	return err
}
