package store

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/internal/pod/runner"
)

// ErrNoSuchPath means that a stored folder has nothing at the requested subPath.
var ErrNoSuchPath = errors.New("no such path")

// downloader writes the contents of a stored file or folder to disk. It writes through an os.Root, so that no name or link
// can lead outside the target.
type downloader struct {
	root            *os.Root
	subPath, target string
	found           atomic.Bool

	// unfinished has the entries that createLinksAndSetModes must complete after the download: links, folders, and files
	// that are split across chunks. Links are created last so that nothing is written through them. Modes are set last
	// because they may forbid writing.
	mu         sync.Mutex
	unfinished map[string]filePiece
}

// Download writes a stored file or folder, or only what is at subPath in it, to target in root.
func (s *Store) Download(ctx context.Context, ref runner.UploadRef, subPath string, root *os.Root, target string) error {
	m, _, err := s.readManifest(ctx, ref)
	if err != nil {
		return err
	}
	d := &downloader{root: root, subPath: subPath, target: target, unfinished: map[string]filePiece{}}
	group, reading := errgroup.WithContext(ctx)
	group.SetLimit(s.Workers)
	for i := 0; i < len(m.Chunks) && reading.Err() == nil; i++ {
		if some, _ := m.Chunks[i].overlapsFolder(subPath); some {
			group.Go(func() error { return s.readChunk(reading, chunkKey(ref.Key, i), &m.Chunks[i], subPath, d.writePieces) })
		}
	}
	cancelled := reading.Err()
	if err := preferWorkerError(group.Wait(), cancelled); err != nil {
		return err
	}
	if !d.found.Load() {
		return s.explainMissingPath(ctx, ref, m, subPath)
	}
	return d.createLinksAndSetModes()
}

// explainMissingPath returns the error for a subPath that a stored folder lacks. That is ErrNoSuchPath, unless the path
// leads through a symbolic link. The producing task did then see a file at the path, so a different error keeps an optional
// input from being silently left out.
func (s *Store) explainMissingPath(ctx context.Context, ref runner.UploadRef, m chunkManifest, subPath string) error {
	for above := path.Dir(subPath); above != "." && above != "/"; above = path.Dir(above) {
		i := slices.IndexFunc(m.Chunks, func(c uploadChunk) bool { some, _ := c.overlapsFolder(above); return some })
		if i < 0 {
			continue
		}
		var pieces []filePiece
		err := s.read(ctx, chunkKey(ref.Key, i), 0, m.Chunks[i].IndexBytes, func(r io.Reader) (err error) {
			pieces, err = m.Chunks[i].readPieceIndex(r)
			return err
		})
		if err != nil {
			return err
		}
		if j := slices.IndexFunc(pieces, func(p filePiece) bool { return string(p.Path) == above && p.Link != nil }); j >= 0 {
			return pathIsSymlinkError(above, pieces[j].Link)
		}
	}
	return fmt.Errorf("%w: %q", ErrNoSuchPath, subPath)
}

func pathIsSymlinkError(name string, target []byte) error {
	return fmt.Errorf("%q is a link to %q; ask for that path", name, target)
}

func (d *downloader) writePieces(pieces []filePiece, r io.Reader) error {
	contents, buffer := bufio.NewReaderSize(r, 64<<10), make([]byte, 256<<10)
	// Opening each file relative to its folder saves resolving the whole path each time.
	var folder *os.Root
	folderName := ""
	defer func() {
		if folder != nil {
			_ = folder.Close()
		}
	}()
	for _, p := range pieces {
		relative, _ := relativeToFolder(p.Path, d.subPath)
		if slices.Contains(strings.Split(relative, "/"), "..") {
			return &fs.PathError{Op: "write", Path: relative, Err: fs.ErrInvalid}
		}
		name := path.Join(d.target, relative)
		d.found.Store(true)
		if !p.Mode.IsRegular() || p.Length < p.Size {
			d.mu.Lock()
			d.unfinished[name] = p
			d.mu.Unlock()
		}
		if !p.Mode.IsRegular() {
			continue
		}
		if path.Dir(name) != folderName {
			opened, err := d.openFolder(path.Dir(name))
			if err != nil {
				return err
			}
			if folder != nil {
				_ = folder.Close()
			}
			folder, folderName = opened, path.Dir(name)
		}
		if err := writePiece(folder, path.Base(name), &p, contents, buffer); err != nil {
			return err
		}
	}
	return nil
}

func (d *downloader) openFolder(name string) (*os.Root, error) {
	// ErrExist is ignored, because another worker may create one of the path's folders at the same moment.
	if err := d.root.MkdirAll(name, 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return d.root.OpenRoot(name)
}

func writePiece(folder *os.Root, name string, p *filePiece, contents io.Reader, buffer []byte) error {
	f, err := folder.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o600)
	// Permission is denied if an earlier try at this chunk has already written the file and made it read-only. The file is
	// then replaced.
	if errors.Is(err, fs.ErrPermission) && folder.Remove(name) == nil {
		f, err = folder.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o600)
	}
	if err != nil {
		return err
	}
	err = p.copyAndVerify(io.NewOffsetWriter(f, p.Offset), contents, buffer)
	if err == nil && p.Length == p.Size {
		err = errors.Join(f.Chmod(p.Mode.Perm()), folder.Chtimes(name, time.Time{}, time.Unix(0, p.ModTime)))
	}
	return errors.Join(err, f.Close())
}

func (d *downloader) createLinksAndSetModes() error {
	names := make([]string, 0, len(d.unfinished))
	for name, p := range d.unfinished {
		folder := path.Dir(name)
		if p.Mode.IsDir() {
			folder = name
		}
		if err := d.root.MkdirAll(folder, 0o755); err != nil {
			return err
		}
		names = append(names, name)
	}
	// Going backwards finishes a folder's contents before the folder itself.
	slices.Sort(names)
	for _, name := range slices.Backward(names) {
		var err error
		switch p := d.unfinished[name]; {
		case p.Mode.Type() != fs.ModeSymlink:
			err = errors.Join(d.root.Chtimes(name, time.Time{}, time.Unix(0, p.ModTime)), d.root.Chmod(name, p.Mode.Perm()))
		case name == d.target:
			err = pathIsSymlinkError(d.subPath, p.Link)
		default:
			err = d.root.Symlink(string(p.Link), name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// CopyTo copies a stored file or folder to another Store, and checks all of it on the way.
func (s *Store) CopyTo(ctx context.Context, ref runner.UploadRef, to *Store) error {
	m, raw, err := s.readManifest(ctx, ref)
	if err != nil {
		return err
	}
	group, copying := errgroup.WithContext(ctx)
	group.SetLimit(s.Workers)
	buffers := newBufferPool(s.Workers)
	for i := 0; i < len(m.Chunks) && copying.Err() == nil; i++ {
		group.Go(func() error {
			buffer, c := buffers.get(), &m.Chunks[i]
			defer buffers.put(buffer)
			data := buffer[:min(c.IndexBytes+c.DataBytes, int64(len(buffer)))]
			err := s.read(copying, chunkKey(ref.Key, i), 0, -1, func(r io.Reader) error {
				if _, err := io.ReadFull(r, data); err != nil {
					return err
				}
				pieces, err := c.readPieceIndex(bytes.NewReader(data))
				if err != nil {
					return err
				}
				return verifyPieceChecksums(pieces, data[c.IndexBytes:])
			})
			if err != nil {
				return err
			}
			return to.Put(copying, chunkKey(ref.Key, i), data)
		})
	}
	if err := preferWorkerError(group.Wait(), ctx.Err()); err != nil {
		return err
	}
	return to.Put(ctx, manifestKey(ref.Key), raw)
}

func verifyPieceChecksums(pieces []filePiece, contents []byte) error {
	for _, p := range pieces {
		if p.Length > int64(len(contents)) || checksum(contents[:p.Length]) != p.Checksum {
			return errChecksum
		}
		contents = contents[p.Length:]
	}
	return nil
}
