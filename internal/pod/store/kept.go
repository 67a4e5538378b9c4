package store

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
)

// WriteKeptFileAsTar writes the object that the Store's URL names as an archive whose first entry is ".", as WriteTar does. The
// object is a file or a folder that a task produced with `keep: true`, so that it outlives its run.
func (s *Store) WriteKeptFileAsTar(ctx context.Context, kept runner.FileKeptAfterRun, w io.Writer) error {
	var stored object
	err := s.retry(ctx, "reading", func(ctx context.Context) (err error) {
		stored, err = s.bucket.stat(ctx, s.folder)
		return err
	})
	switch {
	case err != nil:
		return err
	case kept.Folder:
		return s.writeObjectAtURLTo(ctx, stored.size, w)
	case stored.size != kept.Bytes:
		return fmt.Errorf("%s has %d bytes, and the run kept %d there; it has been overwritten since", s.name, stored.size, kept.Bytes)
	}
	archive := tar.NewWriter(w)
	if err := archive.WriteHeader(&tar.Header{Format: tar.FormatGNU, Typeflag: tar.TypeReg, Name: ".", Size: stored.size, Mode: 0o644, ModTime: time.Now()}); err != nil {
		return err
	}
	if err := s.writeObjectAtURLTo(ctx, stored.size, archive); err != nil {
		return err
	}
	return archive.Close()
}

// writeObjectAtURLTo writes the object that the Store's URL names to w. Bytes that have been written cannot be taken back, so each range
// is read whole first.
func (s *Store) writeObjectAtURLTo(ctx context.Context, size int64, w io.Writer) error {
	buffer, version := make([]byte, min(size, chunkBytes)), ""
	for offset := int64(0); offset < size; offset += chunkBytes {
		var read object
		part := buffer[:min(size-offset, chunkBytes)]
		err := s.retry(ctx, "reading", func(ctx context.Context) error {
			r, opened, err := s.bucket.open(ctx, s.folder, offset, int64(len(part)))
			if err != nil {
				return err
			}
			defer r.Close()
			read = opened
			_, err = io.ReadFull(r, part)
			return err
		})
		if err != nil {
			return err
		}
		if offset > 0 && read.version != version {
			return errors.New(s.name + " was overwritten while it was being read")
		}
		version = read.version
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return nil
}
