// Package manifest reads Kubernetes manifests as kubectl would, in whatever encoding people save them, and reports the
// line of each mistake.
package manifest

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// These are the limits on one file. maxBytes and maxValues also apply after YAML anchors are expanded.
const (
	maxBytes  = 64 << 20
	maxValues = 5_000_000
	maxDepth  = 100

	maxYAMLEntries = 1_500_000
)

var errTooLarge = fmt.Errorf("larger than the limit of %d MiB and %d values (%d entries as YAML), with anchors expanded; split it",
	maxBytes>>20, maxValues, maxYAMLEntries)

// File is the text of one input.
type File struct {
	// Name is the path, or "<stdin>".
	Name string
	// Text is UTF-8 with no byte-order mark.
	Text string

	encoding   encoding.Encoding
	compressed bool
}

// ExpandFolders expands the folders among paths to the manifests in them, as kubectl does.
func ExpandFolders(paths []string, recursive bool) ([]string, error) {
	var files []string
	for _, path := range paths {
		if info, err := os.Stat(path); path == "-" || err != nil || !info.IsDir() {
			files = append(files, path)
			continue
		}
		before := len(files)
		// The separator makes the walk follow a link to a folder.
		root := path + string(filepath.Separator)
		err := filepath.WalkDir(root, func(name string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil || name == root:
				return err
			case entry.IsDir() && (!recursive || strings.HasPrefix(entry.Name(), ".")):
				return filepath.SkipDir
			case !entry.IsDir() && !strings.HasPrefix(entry.Name(), ".") &&
				slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(name))):
				files = append(files, name)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		if len(files) == before {
			return nil, fmt.Errorf("%s: no .yaml, .yml or .json file in this folder", path)
		}
	}
	return files, nil
}

// Open reads the file at path, or stdin for "-".
func Open(path string, stdin io.Reader) (*File, error) {
	if path == "-" {
		return Read("<stdin>", stdin)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return Read(path, f)
}

// Read reads UTF-8, UTF-16 or UTF-32 text, which may be gzipped.
func Read(name string, r io.Reader) (*File, error) {
	file := &File{Name: name}
	raw, err := readLimited(r)
	if file.compressed = bytes.HasPrefix(raw, []byte{0x1f, 0x8b}); file.compressed && err == nil {
		if r, err = gzip.NewReader(bytes.NewReader(raw)); err == nil {
			raw, err = readLimited(r)
		}
	}
	file.encoding = encodingOf(raw)
	if err == nil && (file.encoding == encoding.Nop || file.encoding == unicode.UTF8BOM) && !utf8.Valid(raw) {
		return nil, fmt.Errorf("%s:%d: not UTF-8 or UTF-16; save the file as UTF-8", name, firstNonUTF8Line(raw))
	}
	if err == nil {
		raw, err = file.encoding.NewDecoder().Bytes(raw)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	file.Text = string(raw)
	return file, nil
}

func readLimited(r io.Reader) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	if len(raw) > maxBytes {
		return nil, errTooLarge
	}
	return raw, err
}

// encodingOf detects an encoding as YAML does: by a byte-order mark, or else by the zero bytes around the first character.
func encodingOf(raw []byte) encoding.Encoding {
	starts := func(prefix string) bool { return bytes.HasPrefix(raw, []byte(prefix)) }
	switch {
	case starts("\xef\xbb\xbf"):
		return unicode.UTF8BOM
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case starts("\xff\xfe"):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\xfe\xff"):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case len(raw) >= 2 && raw[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case len(raw) >= 2 && raw[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return encoding.Nop
}

func firstNonUTF8Line(raw []byte) int {
	number := 0
	for line := range bytes.Lines(raw) {
		if number++; !utf8.Valid(line) {
			break
		}
	}
	return number
}

// Save replaces the file with text, in the file's own encoding. It writes a temporary file and renames that, so a failure
// loses nothing.
func (f *File) Save(text string) error {
	if f.compressed {
		return fmt.Errorf("%s is compressed; unpack it first", f.Name)
	}
	raw, err := f.encoding.NewEncoder().Bytes([]byte(text))
	if err != nil {
		return err
	}
	path, err := filepath.EvalSymlinks(f.Name)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	temp, err := os.CreateTemp(filepath.Dir(path), ".duopool-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = temp.Write(raw)
	if err := errors.Join(err, temp.Chmod(info.Mode().Perm()), temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}
