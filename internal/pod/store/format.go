package store

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"strings"

	"github.com/duopool/duopool/internal/pod/runner"
)

// Users' stores hold files in this format, so fields may be added but never renamed or removed.

const (
	chunkBytes = 8 << 20
	// indexBytes is the most bytes that a chunk's index may take. The index lists the files, folders and links in the chunk.
	indexBytes = 1 << 20
)

type chunkManifest struct {
	Chunks []uploadChunk `json:"chunks"`
}

type uploadChunk struct {
	IndexBytes    int64  `json:"indexBytes"`
	IndexChecksum uint32 `json:"indexCRC"`
	DataBytes     int64  `json:"dataBytes"`
	// First and Last are the paths of the first and the last file, folder or link in the chunk.
	First []byte `json:"first,omitempty"`
	Last  []byte `json:"last,omitempty"`

	// digest covers the chunk's entries without their times. It is not stored.
	digest []byte
}

// filePiece is an entry of a chunk: a folder, a link, a whole file or a part of a file. Paths are bytes, since they need not
// be UTF-8.
type filePiece struct {
	// Path is relative to the file or folder that was uploaded. It is empty for that top file or folder itself.
	Path    []byte      `json:"path,omitempty"`
	Mode    fs.FileMode `json:"mode"`
	ModTime int64       `json:"mtime"`
	Link    []byte      `json:"link,omitempty"`
	// Size is the size of the whole file. This piece holds Length bytes of it, starting at Offset.
	Size     int64  `json:"size,omitempty"`
	Offset   int64  `json:"offset,omitempty"`
	Length   int64  `json:"length,omitempty"`
	Checksum uint32 `json:"crc,omitempty"`
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

func manifestChecksum(raw []byte) string { return fmt.Sprintf("%08x", checksum(raw)) }

func manifestKey(key string) string { return key + "/manifest" }

func chunkKey(key string, number int) string { return fmt.Sprintf("%s/%08d", key, number) }

func (s *Store) readManifest(ctx context.Context, ref runner.UploadRef) (m chunkManifest, raw []byte, err error) {
	err = s.read(ctx, manifestKey(ref.Key), 0, -1, func(r io.Reader) (err error) {
		if raw, err = io.ReadAll(r); err == nil && manifestChecksum(raw) != ref.Checksum {
			return errChecksum
		}
		return err
	})
	if err == nil {
		err = json.Unmarshal(raw, &m)
	}
	return m, raw, err
}

func (c *uploadChunk) readPieceIndex(r io.Reader) (pieces []filePiece, err error) {
	raw := make([]byte, min(c.IndexBytes, indexBytes))
	if _, err := io.ReadFull(r, raw); err != nil {
		return nil, err
	}
	if checksum(raw) != c.IndexChecksum {
		return nil, errChecksum
	}
	err = json.Unmarshal(raw, &pieces)
	return pieces, err
}

// relativeToFolder returns a path relative to a folder. It returns false if the path is neither the folder itself nor inside the
// folder.
func relativeToFolder(path []byte, folder string) (string, bool) {
	if folder == "" {
		return string(path), true
	}
	rest, inside := strings.CutPrefix(string(path)+"/", folder+"/")
	return strings.TrimSuffix(rest, "/"), inside
}

// overlapsFolder reports whether some of the files, folders and links in a chunk may be inside a folder, and whether all of
// them are. They are stored in the order of a directory walk, so a folder's contents are contiguous.
func (c *uploadChunk) overlapsFolder(folder string) (some, all bool) {
	_, firstInside := relativeToFolder(c.First, folder)
	_, lastInside := relativeToFolder(c.Last, folder)
	inWalkOrder := func(path string) string { return strings.ReplaceAll(path, "/", "\x00") }
	around := inWalkOrder(string(c.First)) <= inWalkOrder(folder) && inWalkOrder(folder) <= inWalkOrder(string(c.Last))
	return firstInside || around, firstInside && lastInside
}

// readChunk calls use with those entries of a chunk's index that are inside a folder, and with their contents. It does not
// download the contents of the chunk's other files. After a failure it may call use again.
func (s *Store) readChunk(ctx context.Context, name string, c *uploadChunk, folder string, use func([]filePiece, io.Reader) error) error {
	if _, all := c.overlapsFolder(folder); all {
		return s.read(ctx, name, 0, -1, func(r io.Reader) error {
			pieces, err := c.readPieceIndex(r)
			if err != nil {
				return err
			}
			return use(pieces, r)
		})
	}
	var all, wanted []filePiece
	err := s.read(ctx, name, 0, c.IndexBytes, func(r io.Reader) (err error) {
		all, err = c.readPieceIndex(r)
		return err
	})
	offset, length := c.IndexBytes, int64(0)
	for _, p := range all {
		if _, inside := relativeToFolder(p.Path, folder); inside {
			wanted, length = append(wanted, p), length+p.Length
		} else if wanted == nil {
			offset += p.Length
		}
	}
	if err != nil {
		return err
	}
	return s.read(ctx, name, offset, length, func(r io.Reader) error { return use(wanted, r) })
}

// copyAndVerify copies the bytes that a chunk holds of one file, and returns an error if their length or checksum is wrong.
func (p *filePiece) copyAndVerify(w io.Writer, r io.Reader, buffer []byte) error {
	sum := crc32.New(castagnoli)
	n, err := io.CopyBuffer(io.MultiWriter(w, sum), io.LimitReader(r, p.Length), buffer)
	switch {
	case err != nil:
		return err
	case n < p.Length:
		return io.ErrUnexpectedEOF
	case sum.Sum32() != p.Checksum:
		return errChecksum
	}
	return nil
}
