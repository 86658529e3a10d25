package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/witnesscast/witnesscast/internal/core/identity"
)

const (
	// formatVersion covers the files here, and the keys and values of all who
	// write to the store. Version 2 only adds records, so version 1 is read as it
	// stands, and is marked as version 2 before anything is written to it.
	formatVersion = 2
	oldestVersion = 1

	// OwnerFile marks a store as whole. It holds the magic, the version, the Owner and a checksum.
	// Every later version must keep the first two and the last.
	OwnerFile     = "OWNER"
	ownerMagic    = "witnesscast store\n"
	maxOwnerBytes = 4096
)

// Owner is the one member, of one cluster, whose votes a store holds.
type Owner struct {
	ClusterID [32]byte
	Key       identity.PublicKey
}

func (o Owner) encode(version uint16) []byte {
	head := binary.BigEndian.AppendUint16([]byte(ownerMagic), version)
	return seal(slices.Concat(head, o.ClusterID[:], o.Key[:]))
}

func writeFile(files vfs.FS, dir, name string, content []byte) error {
	file, err := files.Create(files.PathJoin(dir, name), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close(), syncDir(files, dir))
}

// upgradeOwner keeps older releases from a store that they would take for damaged.
func upgradeOwner(files vfs.FS, dir string, owner Owner) error {
	path, current := files.PathJoin(dir, OwnerFile), owner.encode(formatVersion)
	if sealed, err := readSmall(files, path); err != nil || bytes.Equal(sealed, current) {
		return err
	}
	return errors.Join(writeFile(files, dir, OwnerFile+".new", current), files.Rename(path+".new", path), syncDir(files, dir))
}

func readSmall(files vfs.FS, path string) ([]byte, error) {
	file, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxOwnerBytes))
}

// checkOwner runs before Pebble may touch the directory.
func checkOwner(files vfs.FS, dir string, owner Owner) error {
	sealed, err := readSmall(files, files.PathJoin(dir, OwnerFile))
	switch {
	case errors.Is(err, fs.ErrNotExist) && holdsState(files, dir):
		return damaged(dir, errors.New("its file "+OwnerFile+" is missing"))
	case errors.Is(err, fs.ErrNotExist):
		return noState(dir)
	case err != nil:
		return explain(dir, err)
	}
	return owner.match(dir, sealed)
}

func (o Owner) match(dir string, sealed []byte) error {
	content, whole := unseal(sealed)
	content, ours := bytes.CutPrefix(content, []byte(ownerMagic))
	if !whole || !ours || len(content) < 2 {
		return damaged(dir, errors.New("its file "+OwnerFile+" fails its checksum"))
	}
	if version := binary.BigEndian.Uint16(content); version < oldestVersion || version > formatVersion {
		return fmt.Errorf("the store in %s is %w: it has version %d, and this program reads up to version %d; run the release that wrote it, or a later one", dir, ErrOtherVersion, version, formatVersion)
	}
	key, sameCluster := bytes.CutPrefix(content[2:], o.ClusterID[:])
	if !sameCluster {
		return fmt.Errorf("the store in %s is %w: it was made under another cluster file; restore that file, as nothing in it but the addresses may change; if it had a mistyped seed, join the ceremony again with the right one", dir, ErrOtherOwner)
	}
	if !bytes.Equal(key, o.Key[:]) {
		return fmt.Errorf("the store in %s is %w: it was made for another member's key; give each member its own store", dir, ErrOtherOwner)
	}
	return nil
}

func seal(content []byte) []byte {
	return binary.BigEndian.AppendUint32(content, crc32.ChecksumIEEE(content))
}

func unseal(sealed []byte) (content []byte, whole bool) {
	end := len(sealed) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(sealed[end:]) != crc32.ChecksumIEEE(sealed[:end]) {
		return nil, false
	}
	return sealed[:end], true
}
