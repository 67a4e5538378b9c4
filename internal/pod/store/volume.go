package store

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"
)

// unfinishedSuffix ends the name of a file that is still being written.
const unfinishedSuffix = ".duopool-tmp"

// volumeBucket keeps objects as files. A key is an absolute path without its first slash.
type volumeBucket struct{}

func (volumeBucket) stat(_ context.Context, key string) (object, error) {
	info, err := os.Stat("/" + key)
	if err != nil {
		return object{}, err
	}
	return object{key: key, size: info.Size(), isFolder: info.IsDir()}, nil
}

// list returns all objects in one page. prefix is always a folder.
func (volumeBucket) list(_ context.Context, prefix, _ string) (page []object, _ string, err error) {
	err = filepath.WalkDir("/"+prefix, func(name string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil && entry.Type().IsRegular() && !strings.HasSuffix(name, unfinishedSuffix) {
			if info, err = entry.Info(); err == nil {
				page = append(page, object{key: name[1:], size: info.Size()})
			}
		}
		return ignoreNotExist(err)
	})
	return page, "", err
}

func (volumeBucket) open(_ context.Context, key string, offset, _ int64) (io.ReadCloser, object, error) {
	file, err := os.Open("/" + key)
	if err != nil {
		return nil, object{}, err
	}
	info, err := file.Stat()
	if err == nil {
		_, err = file.Seek(offset, io.SeekStart)
	}
	if err != nil {
		return nil, object{}, errors.Join(err, file.Close())
	}
	return file, object{key: key, size: info.Size(), version: fmt.Sprint(info.ModTime().UnixNano())}, nil
}

func (volumeBucket) put(_ context.Context, key string, data []byte) error {
	return writeFileAtomically("/"+key, bytes.NewReader(data))
}

func (volumeBucket) upload(_ context.Context, key string, content multipartContent) error {
	return writeFileAtomically("/"+key, content)
}

// writeFileAtomically writes a temporary file and renames it into place. The file's permissions let pods that run as other users read
// and delete it.
func writeFileAtomically(name string, content io.Reader) error {
	if err := os.MkdirAll(path.Dir(name), 0o777); err != nil {
		return err
	}
	file, err := os.OpenFile(path.Join(path.Dir(name), rand.Text()+unfinishedSuffix), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(file.Name(), name)
	}
	if err != nil {
		_ = os.Remove(file.Name()) // A leftover file is deleted with the run's folder, when its Workflow is deleted.
	}
	return err
}

func (volumeBucket) remove(_ context.Context, key string) error { return os.RemoveAll("/" + key) }

func ignoreNotExist(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil
	}
	return err
}
