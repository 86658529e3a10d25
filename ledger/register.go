package ledger

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// A record is a transfer, which starts with its version, then zeros, then a CRC-32.
const recordBytes = maxTransferBytes + crc32.Size

// register lists an account's settled transfers in one cluster, in a file beside
// the wallet. It spares a payment with a key from reading the whole history again,
// and lets the wallet send again what its home has lost.
//
// Records are appended, and the last one for a seq stands. A record or the whole
// file may be lost or damaged: what is missing is fetched from the home again.
type register struct {
	path string
	file *os.File
	// known is the file as it was last seen, and end how much of it is indexed.
	known fs.FileInfo
	end   int64

	offsets map[uint64]int64  // by seq
	seqs    map[uint64]uint64 // by nonce
	// The register has every seq up to complete, and none above highest.
	complete, highest uint64
}

// openRegister is for the holder of the wallet's lock, who calls closeRegister.
func (w *Wallet) openRegister(clusterID [32]byte) (*register, error) {
	name := sha256.Sum256(w.address.append(clusterID[:]))
	path, err := w.beside(fmt.Sprintf("%x.register1", name[:8]))
	if err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, textfile.FileError(path, err)
	}
	r := w.register.Swap(nil)
	info, err := file.Stat()
	if err == nil {
		if r == nil || r.path != path || !os.SameFile(r.known, info) || info.Size() < r.end {
			r = &register{path: path, offsets: map[uint64]int64{}, seqs: map[uint64]uint64{}}
		}
		r.file, r.known = file, info
		err = r.indexRest()
	}
	if err != nil {
		return nil, textfile.FileError(path, errors.Join(err, file.Close()))
	}
	return r, nil
}

func (w *Wallet) closeRegister(r *register) {
	if r.file.Close() == nil {
		w.register.Store(r)
	}
}

func (r *register) indexRest() error {
	rest := bufio.NewReaderSize(io.NewSectionReader(r.file, r.end, r.known.Size()-r.end), 64<<10)
	var record [recordBytes]byte
	for ; r.end+recordBytes <= r.known.Size(); r.end += recordBytes {
		if _, err := io.ReadFull(rest, record[:]); err != nil {
			return err
		}
		if t, sound := readRecord(record[:]); sound {
			r.index(&t)
		}
	}
	return nil
}

func readRecord(record []byte) (t Transfer, sound bool) {
	if binary.BigEndian.Uint32(record[maxTransferBytes:]) != crc32.ChecksumIEEE(record[:maxTransferBytes]) {
		return t, false
	}
	t = readTransfer(wire.NewDecoder(record))
	return t, t.Seq > 0
}

func (r *register) index(t *Transfer) {
	if t.From == (Address{}) {
		r.complete = max(r.complete, t.Seq)
	} else {
		r.offsets[t.Seq], r.seqs[t.Nonce], r.highest = r.end, t.Seq, max(r.highest, t.Seq)
	}
	for r.has(r.complete + 1) {
		r.complete++
	}
}

func (r *register) has(seq uint64) bool {
	_, found := r.offsets[seq]
	return found
}

func (r *register) add(t Transfer) error {
	record := make([]byte, maxTransferBytes, recordBytes)
	t.append(record[:0])
	record = binary.BigEndian.AppendUint32(record, crc32.ChecksumIEEE(record))
	if _, err := r.file.WriteAt(record, r.end); err != nil {
		return textfile.FileError(r.path, err)
	}
	r.index(&t)
	r.end += recordBytes
	return nil
}

// skipTo gives up on the missing seqs up to one. Its record has no From.
func (r *register) skipTo(seq uint64) error { return r.add(Transfer{Seq: seq}) }

func (r *register) get(seq uint64) (Transfer, error) {
	var record [recordBytes]byte
	_, err := r.file.ReadAt(record[:], r.offsets[seq])
	t, sound := readRecord(record[:])
	if err != nil || !sound || t.Seq != seq {
		return t, fmt.Errorf("%s has changed or cannot be read; remove it, and the wallet fetches it again", r.path)
	}
	return t, nil
}

// find returns the transfer with a nonce.
func (r *register) find(nonce uint64) (t Transfer, found bool, err error) {
	seq, found := r.seqs[nonce]
	if found {
		t, err = r.get(seq)
	}
	return t, found && t.Nonce == nonce, err
}
