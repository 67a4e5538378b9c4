package program

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
)

// unpackArchive replaces a gzipped tar archive with its contents, or with its top entry if there is only one. It leaves any other
// file as it is. It fails on every damaged gzip file, since that may have been an archive.
func unpackArchive(root *os.Root, name string) error {
	file, err := root.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	zipped := bufio.NewReaderSize(file, 256<<10)
	if !hasGzipHeader(zipped) {
		return nil
	}
	unzipped := bufio.NewReaderSize(&gunzipper{source: zipped}, 256<<10)
	const magicAt = 257
	head, _ := unzipped.Peek(magicAt + len("ustar")) // The next read returns any error again.
	looksLikeTar := bytes.HasSuffix(head, []byte("ustar"))
	archive := tar.NewReader(unzipped)
	header, err := archive.Next()
	if err != nil && !looksLikeTar {
		return verifyGzipChecksum(unzipped)
	}
	folder := name + ".unpacked"
	if err := root.Mkdir(folder, 0o755); err != nil {
		return err
	}
	// An os.Root keeps every name and link in the archive inside the folder.
	into, openErr := root.OpenRoot(folder)
	if openErr != nil {
		return openErr
	}
	defer into.Close()
	for ; err == nil; header, err = archive.Next() {
		if err := extractTarEntry(into, header, archive); err != nil {
			return fmt.Errorf("unpacking %q: %w", header.Name, err)
		}
	}
	if !errors.Is(err, io.EOF) {
		return fmt.Errorf("the archive is damaged: %w", err)
	}
	if err := verifyGzipChecksum(unzipped); err != nil {
		return err
	}
	// An archive's only entry takes the archive's place, unless the entry is a symbolic link. The kubelet mounts the result
	// by its path, so the result must not be a link.
	entries, err := fs.ReadDir(into.FS(), ".")
	if len(entries) == 1 && entries[0].Type() != fs.ModeSymlink {
		folder = path.Join(folder, entries[0].Name())
	}
	return errors.Join(err, root.Remove(name), root.Rename(folder, name))
}

// verifyGzipChecksum reads the rest of a gzip file in order to verify the file's checksum, which comes after the end of the tar
// archive inside.
func verifyGzipChecksum(unzipped io.Reader) error {
	if _, err := io.Copy(io.Discard, unzipped); err != nil {
		return fmt.Errorf("the archive is damaged: %w", err)
	}
	return nil
}

func hasGzipHeader(r *bufio.Reader) bool {
	magic, _ := r.Peek(2) // Anything unreadable, such as a folder, is not a gzip file.
	return bytes.Equal(magic, []byte{0x1f, 0x8b})
}

// gunzipper decompresses a gzip file, which may consist of several gzip streams, called members. Unlike gzip.Reader, it
// accepts the zeros that tar appends when tar writes to a pipe.
type gunzipper struct {
	source *bufio.Reader
	member *gzip.Reader
	err    error
}

func (g *gunzipper) Read(p []byte) (n int, _ error) {
	for n == 0 && g.err == nil && len(p) > 0 {
		if g.member == nil {
			g.err = g.openNextGzipMember()
		} else if n, g.err = g.member.Read(p); errors.Is(g.err, io.EOF) {
			g.member, g.err = nil, nil
		}
	}
	return n, g.err
}

func (g *gunzipper) openNextGzipMember() (err error) {
	for next := byte(0); next == 0; {
		if next, err = g.source.ReadByte(); err != nil {
			return err
		}
	}
	_ = g.source.UnreadByte() // This cannot fail, since a byte was just read.
	if g.member, err = gzip.NewReader(g.source); err == nil {
		g.member.Multistream(false)
	}
	return err
}

func extractTarEntry(into *os.Root, header *tar.Header, content io.Reader) error {
	name, mode := path.Clean("./"+header.Name), header.FileInfo().Mode().Perm()
	if err := into.MkdirAll(path.Dir(name), 0o755); err != nil {
		return err
	}
	// A later entry replaces an earlier one of the same name. The earlier one is removed first, so that nothing is written
	// through a link.
	if old, err := into.Lstat(name); err == nil && !old.IsDir() && header.Typeflag != tar.TypeXGlobalHeader && path.Clean("./"+header.Linkname) != name {
		if err := into.Remove(name); err != nil {
			return err
		}
	}
	switch header.Typeflag {
	case tar.TypeDir:
		return into.MkdirAll(name, mode|0o700)
	case tar.TypeSymlink:
		return into.Symlink(header.Linkname, name)
	case tar.TypeLink:
		if target := path.Clean("./" + header.Linkname); target != name {
			return into.Link(target, name)
		}
	case tar.TypeReg, tar.TypeGNUSparse, tar.TypeCont:
		file, err := into.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
		if err != nil {
			return err
		}
		_, err = io.Copy(file, content)
		return errors.Join(err, file.Close())
	case tar.TypeChar, tar.TypeBlock, tar.TypeFifo:
		logf("leaving out %q, which is a pipe or a device", header.Name)
	case tar.TypeXGlobalHeader:
	default:
		return fmt.Errorf("its type %q is not known", header.Typeflag)
	}
	return nil
}

// chmodFileOrFolder sets the permissions of a file, or of a folder and its contents. It skips links, and makes a folder searchable
// by whoever may read it.
func chmodFileOrFolder(root *os.Root, name string, mode fs.FileMode, keepInnerModes bool) error {
	modes, names := map[string]fs.FileMode{}, []string(nil)
	err := fs.WalkDir(root.FS(), name, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type() != fs.ModeSymlink {
			if modes[name], names = mode, append(names, name); entry.IsDir() {
				modes[name] |= mode & 0o444 >> 2
			}
		}
		if err == nil && keepInnerModes {
			return fs.SkipAll
		}
		return err
	})
	for _, name := range slices.Backward(names) {
		err = errors.Join(err, root.Chmod(name, modes[name]))
	}
	return err
}
