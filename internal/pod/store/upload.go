package store

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/internal/pod/runner"
)

// uploader walks a folder, packs its entries into chunks, and hands each chunk to a worker as soon as it is full.
type uploader struct {
	*Store
	ctx       context.Context
	group     *errgroup.Group
	buffers   bufferPool
	key, root string
	// only maps each folder that is uploaded in part to the names to upload from it. Any other folder is uploaded whole.
	only map[string][]string

	stored runner.UploadedFile
	chunks []*uploadChunk
	// pieces are the files, parts of files, folders and links in the chunk that is being filled.
	pieces               []filePiece
	dataBytes, indexRoom int64
}

// Upload stores a file or a folder under a key. Links inside a folder are kept as links.
func (s *Store) Upload(ctx context.Context, key, root string) (runner.UploadedFile, error) {
	return s.upload(ctx, key, root, nil)
}

// UploadPaths stores only the given paths of a folder. The paths are relative to the folder, and a path that is a link is
// followed.
func (s *Store) UploadPaths(ctx context.Context, key, folder string, paths []string) (runner.UploadedFile, error) {
	only := map[string][]string{}
	for _, name := range paths {
		for ; name != "."; name = path.Dir(name) {
			only[path.Dir(name)] = append(only[path.Dir(name)], path.Base(name))
		}
	}
	for _, name := range paths {
		delete(only, name)
	}
	// If a folder is stored whole, so is every folder inside it.
	for name := range only {
		for above := name; above != "."; above = path.Dir(above) {
			if _, partial := only[path.Dir(above)]; !partial {
				delete(only, name)
			}
		}
	}
	return s.upload(ctx, key, folder, only)
}

func (s *Store) upload(ctx context.Context, key, root string, namesByFolder map[string][]string) (runner.UploadedFile, error) {
	info, err := os.Stat(root)
	if err != nil {
		return runner.UploadedFile{}, err
	}
	if !info.IsDir() && !info.Mode().IsRegular() {
		return runner.UploadedFile{}, fmt.Errorf("%s is neither a file nor a folder", root)
	}
	u := &uploader{Store: s, buffers: newBufferPool(s.Workers), key: key, root: root, only: namesByFolder, indexRoom: indexBytes, stored: runner.UploadedFile{Folder: info.IsDir()}}
	u.group, u.ctx = errgroup.WithContext(ctx)
	u.group.SetLimit(s.Workers)
	if err = u.addRecursively("", info); err == nil {
		u.flushChunk()
	}
	if err := preferWorkerError(u.group.Wait(), err); err != nil {
		return runner.UploadedFile{}, err
	}
	var m chunkManifest
	whole := sha256.New()
	for _, c := range u.chunks {
		m.Chunks = append(m.Chunks, *c)
		whole.Write(c.digest)
	}
	if s.Digests {
		u.stored.Digest = base64.RawURLEncoding.EncodeToString(whole.Sum(nil)[:digestBytes])
	}
	raw, _ := json.Marshal(m) // Numbers and bytes always encode.
	u.stored.Checksum = manifestChecksum(raw)
	return u.stored, s.Put(ctx, manifestKey(key), raw)
}

func (u *uploader) localPath(name string) string {
	if name == "" {
		return u.root
	}
	return u.root + "/" + name
}

func (u *uploader) addRecursively(name string, info fs.FileInfo) error {
	p := filePiece{Path: []byte(name), Mode: info.Mode() & (fs.ModeType | fs.ModePerm), ModTime: info.ModTime().UnixNano()}
	switch info.Mode().Type() {
	case 0:
		p.Size = info.Size()
	case fs.ModeSymlink:
		link, err := os.Readlink(u.localPath(name))
		if p.Link = []byte(link); err != nil {
			return err
		}
	case fs.ModeDir:
	default:
		u.Logf("leaving out %q, which is a pipe, a socket or a device", u.localPath(name))
		return nil
	}
	u.stored.Count, u.stored.Bytes = u.stored.Count+1, u.stored.Bytes+p.Size
	if err := u.addToChunk(p); err != nil || !info.IsDir() {
		return err
	}
	names, stat, err := u.folderEntriesToUpload(name)
	slices.Sort(names)
	names = slices.Compact(names)
	for i := 0; err == nil && i < len(names); i++ {
		child := path.Join(name, names[i])
		if info, err = stat(u.localPath(child)); err == nil {
			err = u.addRecursively(child, info)
		}
	}
	return err
}

// folderEntriesToUpload returns the names to store from a folder, and the function that gets each one's FileInfo.
func (u *uploader) folderEntriesToUpload(name string) ([]string, func(string) (fs.FileInfo, error), error) {
	if chosen, partial := u.only[path.Clean(name)]; partial {
		return chosen, os.Stat, nil
	}
	folder, err := os.Open(u.localPath(name))
	if err != nil {
		return nil, nil, err
	}
	defer folder.Close()
	names, err := folder.Readdirnames(0)
	return names, os.Lstat, err
}

// addToChunk adds a file, a folder or a link to the current chunk. A file is split only where it would overflow the chunk.
func (u *uploader) addToChunk(p filePiece) error {
	// This is the most bytes that one file, folder or link adds to the chunk's index. Its path and link are in base64, which
	// takes four bytes for every three, and its other fields take at most 200 bytes.
	inIndex := int64(200 + (len(p.Path)+len(p.Link))*4/3)
	for u.ctx.Err() == nil {
		if u.dataBytes == chunkBytes || inIndex > u.indexRoom {
			u.flushChunk()
		}
		p.Length = min(p.Size-p.Offset, chunkBytes-u.dataBytes)
		u.pieces, u.dataBytes, u.indexRoom = append(u.pieces, p), u.dataBytes+p.Length, u.indexRoom-inIndex
		if p.Offset += p.Length; p.Offset == p.Size {
			break
		}
	}
	return u.ctx.Err()
}

func (u *uploader) flushChunk() {
	pieces, name := u.pieces, chunkKey(u.key, len(u.chunks))
	c := &uploadChunk{DataBytes: u.dataBytes, First: pieces[0].Path, Last: pieces[len(pieces)-1].Path}
	u.chunks, u.pieces, u.dataBytes, u.indexRoom = append(u.chunks, c), nil, 0, indexBytes
	u.group.Go(func() error {
		buffer := u.buffers.get()
		defer u.buffers.put(buffer)
		// The files' contents are read into the buffer first, leaving room in front for the chunk's index. The index is
		// written there afterwards, because it holds the contents' checksums.
		end := int64(indexBytes)
		for i := range pieces {
			content := buffer[end : end+pieces[i].Length]
			if err := u.readPiece(&pieces[i], content); err != nil {
				return err
			}
			pieces[i].Checksum, end = checksum(content), end+pieces[i].Length
		}
		if u.Digests {
			c.digest = digestOfChunk(pieces, buffer[indexBytes:end])
		}
		index, _ := json.Marshal(pieces) // Numbers and bytes always encode.
		c.IndexBytes, c.IndexChecksum = int64(len(index)), checksum(index)
		copy(buffer[indexBytes-len(index):], index)
		return u.Put(u.ctx, name, buffer[indexBytes-len(index):end])
	})
}

// digestBytes is how much of a SHA-256 a digest keeps. A task's termination message has little room.
const digestBytes = 16

func digestOfChunk(pieces []filePiece, data []byte) []byte {
	h := sha256.New()
	for _, p := range pieces {
		fmt.Fprintf(h, "%q %d %q %d %d\n", p.Path, p.Mode, p.Link, p.Offset, p.Length)
	}
	h.Write(data)
	return h.Sum(nil)
}

func (u *uploader) readPiece(p *filePiece, into []byte) error {
	if len(into) == 0 {
		return nil
	}
	f, err := os.Open(u.localPath(string(p.Path)))
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.ReadAt(into, p.Offset)
	if info, statErr := f.Stat(); errors.Is(err, io.EOF) || (statErr == nil && (info.Size() != p.Size || info.ModTime().UnixNano() != p.ModTime)) {
		return fmt.Errorf("%s changed while it was stored; let all that writes it end with the task", f.Name())
	}
	return err
}

// bufferPool lends each worker a buffer for a whole chunk.
type bufferPool chan []byte

func newBufferPool(workers int) bufferPool { return make(bufferPool, workers) }

func (p bufferPool) get() []byte {
	select {
	case buffer := <-p:
		return buffer
	default:
		return make([]byte, indexBytes+chunkBytes)
	}
}

func (p bufferPool) put(buffer []byte) { p <- buffer }
