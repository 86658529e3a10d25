package store

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

const (
	// bodyPrefix starts the keys whose values are written once, and mostly
	// deleted in the order of writing. In Pebble, such a value is a tag and then the body or its place.
	bodyPrefix = 'b'
	tagBody    = 0
	tagPlace   = 1

	// bulkBytes is the size of a commit's bodies from which it is worth a second
	// fsync to keep them out of Pebble. A lone message waits for one only.
	bulkBytes    = 16 << 10
	segmentBytes = 256 << 20
	placeBytes   = 1 + 4 + 8 + 4 + crc32.Size
)

// endKey holds the place just past the last body.
var endKey = []byte{0, 'e'}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// place says where a body lies.
type place struct {
	segment  uint32
	offset   int64
	size     uint32
	checksum uint32
}

func (p place) encode() []byte {
	encoded := binary.BigEndian.AppendUint32(append(make([]byte, 0, placeBytes), tagPlace), p.segment)
	encoded = binary.BigEndian.AppendUint64(encoded, uint64(p.offset))
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(encoded, p.size), p.checksum)
}

func decodePlace(encoded []byte) (place, error) {
	if len(encoded) != placeBytes || encoded[0] != tagPlace {
		return place{}, corruption("a body's record is malformed")
	}
	order := binary.BigEndian
	return place{order.Uint32(encoded[1:]), int64(order.Uint64(encoded[5:])), order.Uint32(encoded[13:]), order.Uint32(encoded[17:])}, nil
}

// bodyLog appends bodies, which are nearly all of a store's bytes, to plain files.
// Pebble would copy each five times and write it at least twice.
//
// A body is synced before its place is written to Pebble's log, so no place ever
// points at a torn write. Each run begins a new segment, and leaves any torn end
// of the last one unused.
type bodyLog struct {
	disk         *fusedFS
	dir          string
	segmentBytes int64

	// first is the earliest segment that is not reclaimed, or 0.
	first atomic.Uint32

	// end and writer belong to whoever is applying a commit.
	end    place
	writer *bufio.Writer

	// syncing keeps the file from being closed under a sync.
	syncing  sync.Mutex
	file     vfs.File
	unsynced atomic.Bool
}

func isBody(key []byte) bool { return key[0] == bodyPrefix }

func isSegment(name string) bool { return strings.HasSuffix(name, ".bodies") }

func inBulk(writes []kv.Write) bool {
	size := 0
	for _, write := range writes {
		if isBody(write.Key) && !write.Delete {
			size += len(write.Value)
		}
	}
	return size >= bulkBytes
}

func (l *bodyLog) path(segment uint32) string {
	return l.disk.PathJoin(l.dir, fmt.Sprintf("%06d.bodies", segment))
}

// resume returns the segments that are missing, and the last if it is cut short.
func (l *bodyLog) resume(encodedEnd []byte) (harmed map[uint32]bool, err error) {
	if l.end, err = decodePlace(encodedEnd); err != nil {
		return nil, err
	}
	harmed = make(map[uint32]bool)
	for segment := max(l.first.Load(), 1); segment <= l.end.segment; segment++ {
		info, err := l.disk.Stat(l.path(segment))
		if fromDisk(err) {
			return nil, err
		}
		if err != nil || (segment == l.end.segment && info.Size() < l.end.offset) {
			harmed[segment] = true
		}
	}
	return harmed, nil
}

// begin makes room for one commit's bodies.
func (l *bodyLog) begin() (err error) {
	if l.file != nil && l.end.offset < l.segmentBytes {
		return nil
	}
	if err := l.close(); err != nil {
		return err
	}
	l.syncing.Lock()
	defer l.syncing.Unlock()
	l.end = place{segment: l.end.segment + 1}
	if l.file, err = l.disk.Create(l.path(l.end.segment), vfs.WriteCategoryUnspecified); err != nil {
		return err
	}
	l.writer = bufio.NewWriterSize(l.file, bulkBytes)
	return syncDir(l.disk, l.dir)
}

// abandon ends a segment that has shown damage, if it is the one being written.
func (l *bodyLog) abandon(segment uint32) {
	if segment == l.end.segment {
		l.disk.blow(l.close())
	}
}

func (l *bodyLog) append(body []byte) place {
	at := l.end
	at.size, at.checksum = uint32(len(body)), crc32.Checksum(body, castagnoli)
	l.end.offset += int64(len(body))
	_, _ = l.writer.Write(body) // finish has the error
	return at
}

// finish makes the commit's bodies readable, and records where they end.
func (l *bodyLog) finish(batch *pebble.Batch) error {
	err := l.writer.Flush()
	l.unsynced.Store(true)
	return errors.Join(err, batch.Set(endKey, l.end.encode(), nil))
}

// sync runs before each write to Pebble's log. A failure blows the fuse, which
// stops that write.
func (l *bodyLog) sync() {
	l.syncing.Lock()
	defer l.syncing.Unlock()
	if l.unsynced.Swap(false) {
		_ = l.file.SyncData()
	}
}

func (l *bodyLog) close() error {
	l.sync()
	l.syncing.Lock()
	defer l.syncing.Unlock()
	file := l.file
	if l.file = nil; file == nil {
		return nil
	}
	return file.Close()
}

// read returns the body that a value in Pebble stands for. If it had to fetch the
// body, the caller may keep it.
func (l *bodyLog) read(value []byte) (body []byte, fetched bool, _ error) {
	if len(value) > 0 && value[0] == tagBody {
		return value[1:], false, nil
	}
	at, err := decodePlace(value)
	if err != nil {
		return nil, false, err
	}
	file, err := l.disk.Open(l.path(at.segment))
	if err != nil {
		return nil, false, readError(l.path(at.segment), err)
	}
	defer file.Close()
	body = make([]byte, at.size)
	if _, err := file.ReadAt(body, at.offset); err != nil {
		return nil, false, readError(l.path(at.segment), err)
	}
	if crc32.Checksum(body, castagnoli) != at.checksum {
		return nil, false, corruption(fmt.Sprintf("the body at byte %d of %s fails its checksum", at.offset, l.path(at.segment)))
	}
	return body, true, nil
}
