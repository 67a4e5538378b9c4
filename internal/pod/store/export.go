package store

import (
	"archive/tar"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/internal/pod/runner"
)

// WriteTar writes a stored file or folder, or what is at subPath in it, as an archive whose first entry is ".".
func (s *Store) WriteTar(ctx context.Context, ref runner.UploadRef, subPath string, w io.Writer) error {
	m, _, err := s.readManifest(ctx, ref)
	if err != nil {
		return err
	}
	archive, buffer, found := tar.NewWriter(w), make([]byte, chunkBytes), false
	for i := range m.Chunks {
		if some, _ := m.Chunks[i].overlapsFolder(subPath); !some {
			continue
		}
		// Bytes that have gone into the archive cannot be taken back, so each chunk is verified first.
		var pieces []filePiece
		err := s.readChunk(ctx, chunkKey(ref.Key, i), &m.Chunks[i], subPath, func(wanted []filePiece, r io.Reader) error {
			var length int64
			for _, p := range wanted {
				length += p.Length
			}
			pieces = wanted
			if _, err := io.ReadFull(r, buffer[:min(length, chunkBytes)]); err != nil {
				return err
			}
			return verifyPieceChecksums(pieces, buffer)
		})
		for contents := buffer; err == nil && len(pieces) > 0; contents, pieces = contents[pieces[0].Length:], pieces[1:] {
			if found = true; pieces[0].Offset == 0 {
				err = archive.WriteHeader(pieces[0].tarHeader(subPath))
			}
			if err == nil {
				_, err = archive.Write(contents[:pieces[0].Length])
			}
		}
		if err != nil {
			return err
		}
	}
	if !found {
		return s.explainMissingPath(ctx, ref, m, subPath)
	}
	return archive.Close()
}

func (p *filePiece) tarHeader(subPath string) *tar.Header {
	name, _ := relativeToFolder(p.Path, subPath)
	kind := map[fs.FileMode]byte{0: tar.TypeReg, fs.ModeDir: tar.TypeDir, fs.ModeSymlink: tar.TypeSymlink}[p.Mode.Type()]
	return &tar.Header{
		Format: tar.FormatGNU, Typeflag: kind, Name: cmp.Or(name, "."), Linkname: string(p.Link),
		Size: p.Size, Mode: int64(p.Mode.Perm()), ModTime: time.Unix(0, p.ModTime),
	}
}

// ExportAsPlainObjects writes a stored file as a plain object, at the key that the destination's URL names. A folder becomes one object
// for each file, under that key. If the key ends in .tar, .tar.gz or .tgz, a folder becomes one archive instead.
func (s *Store) ExportAsPlainObjects(ctx context.Context, ref runner.UploadRef, destination *Store, namespace string) error {
	return s.streamTarToExporter(ctx, ref, destination, namespace, func(ctx context.Context, archive io.Reader, total int64) error {
		return destination.uploadAsArchiveOrPlainObjects(ctx, archive, total, namespace)
	})
}

// ExportAsArchive writes a stored file or folder as a gzipped archive whose top entry has the given name.
func (s *Store) ExportAsArchive(ctx context.Context, ref runner.UploadRef, destination *Store, namespace, topEntryName string) error {
	return s.streamTarToExporter(ctx, ref, destination, namespace, func(ctx context.Context, archive io.Reader, total int64) error {
		return destination.uploadWrittenBytes(ctx, total, func(w io.Writer) error {
			zipper, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // The level is valid.
			in, out := tar.NewReader(archive), tar.NewWriter(zipper)
			for {
				header, err := in.Next()
				if errors.Is(err, io.EOF) {
					return errors.Join(out.Close(), zipper.Close())
				} else if err != nil {
					return err
				}
				header.Name = path.Join(topEntryName, header.Name)
				if err := out.WriteHeader(header); err != nil {
					return err
				}
				if _, err := io.Copy(out, in); err != nil {
					return err
				}
			}
		})
	})
}

func (s *Store) streamTarToExporter(ctx context.Context, ref runner.UploadRef, destination *Store, namespace string, write func(context.Context, io.Reader, int64) error) error {
	if err := rejectOtherNamespacesKey(destination.folder, namespace); err != nil {
		return err
	}
	m, _, err := s.readManifest(ctx, ref)
	if err != nil {
		return err
	}
	var total int64
	for _, c := range m.Chunks {
		// This estimates the tar archive's size. Each file takes at least 40 bytes of a chunk's index and about a kilobyte
		// of the archive, which gives the factor 25.
		total += 25*c.IndexBytes + c.DataBytes
	}
	return destination.retry(ctx, "writing to", func(ctx context.Context) error {
		reader, writer := io.Pipe()
		defer reader.Close()
		go func() { writer.CloseWithError(s.WriteTar(ctx, ref, "", writer)) }()
		return write(ctx, reader, total)
	})
}

func (s *Store) uploadAsArchiveOrPlainObjects(ctx context.Context, stream io.Reader, expectedSize int64, namespace string) error {
	var head bytes.Buffer
	first, err := tar.NewReader(io.TeeReader(stream, &head)).Next()
	if err != nil {
		return err
	}
	stream = io.MultiReader(&head, stream)
	zipped := strings.HasSuffix(s.folder, ".tgz") || strings.HasSuffix(s.folder, ".tar.gz")
	switch {
	case first.Typeflag != tar.TypeDir || (!zipped && !strings.HasSuffix(s.folder, ".tar")):
		return s.uploadEachTarEntry(ctx, tar.NewReader(stream), namespace)
	case !zipped:
		return s.uploadStream(ctx, "", expectedSize, stream)
	}
	return s.uploadWrittenBytes(ctx, expectedSize, func(w io.Writer) error {
		zipper, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // The level is valid.
		_, err := io.Copy(zipper, stream)
		return errors.Join(err, zipper.Close())
	})
}

// uploadStream writes an object of any size, which appears whole or not at all.
func (s *Store) uploadStream(ctx context.Context, name string, expectedSize int64, r io.Reader) error {
	if inS3, ok := s.bucket.(*s3Bucket); ok && s.AbortsOldUploads {
		if err := inS3.abortUnfinishedUploads(ctx, s.fullKey(name)); err != nil {
			s.Logf("could not abort the unfinished uploads to %q: %s", s.fullKey(name), s.classifyError(err).cause)
		}
	}
	retry := func(ctx context.Context, request func(context.Context) error) error {
		return s.retry(ctx, "writing to", request)
	}
	return s.bucket.upload(ctx, s.fullKey(name), multipartContent{Reader: r, expectedSize: expectedSize, retry: retry})
}

// uploadWrittenBytes calls write, and uploads the bytes that it writes as one object, at the key that the Store's URL names.
func (s *Store) uploadWrittenBytes(ctx context.Context, expectedSize int64, write func(io.Writer) error) error {
	reader, writer := io.Pipe()
	defer reader.Close()
	go func() { writer.CloseWithError(write(writer)) }()
	return s.uploadStream(ctx, "", expectedSize, reader)
}

func (s *Store) uploadEachTarEntry(ctx context.Context, archive *tar.Reader, namespace string) error {
	const small = 1 << 20
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(smallRequestWorkers)
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return group.Wait()
		} else if err != nil || ctx.Err() != nil {
			return preferWorkerError(group.Wait(), cmp.Or(err, ctx.Err()))
		}
		name := header.Name
		if name == "." {
			name = ""
		}
		switch err = rejectOtherNamespacesKey(s.fullKey(name), namespace); {
		case err != nil || header.Typeflag == tar.TypeDir:
		case header.Typeflag == tar.TypeSymlink:
			err = fmt.Errorf("%q is a link, which an object cannot be; end the URL in .tar to export an archive", name)
		case header.Size > small:
			err = s.uploadStream(ctx, name, header.Size, archive)
		default:
			content := make([]byte, header.Size)
			if _, err = io.ReadFull(archive, content); err == nil {
				group.Go(func() error { return s.Put(ctx, name, content) })
			}
		}
		if err != nil {
			return preferWorkerError(group.Wait(), err)
		}
	}
}
