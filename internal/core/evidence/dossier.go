package evidence

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	dossierMagic  = "witnesscast dossier\n\x01"
	dossierPrefix = 'D'
	// maxEpochBytes holds the most members and replaced keys that an epoch can have.
	maxEpochBytes = 2 << 20
	// maxAddedBytes bounds the line ends that an editor or a shell may have added.
	maxAddedBytes = 16
	// MaxDossierBytes bounds a saved Dossier.
	MaxDossierBytes = MaxBytes + maxEpochBytes + 64 + maxAddedBytes
)

// Dossier is evidence as it leaves a cluster that has changed: with the members and
// parameters of its epoch, so that another epoch's cluster file can check it.
//
// Those need no certificate. Their hash is in the header that the accused signed,
// and a correct member signs only under a true one.
type Dossier struct {
	Evidence
	// epoch is nil for bare evidence.
	epoch []byte
}

// Export encodes evidence for others. Until the first change it stays bare, which
// every release reads.
func (e Evidence) Export(chain *cluster.Chain) []byte {
	if chain == nil || chain.Latest().Epoch == 0 || chain.At(e.Epoch) == nil {
		return e.Encode()
	}
	return e.With(chain.At(e.Epoch))
}

// With is the dossier of evidence and its epoch.
func (e Evidence) With(epoch *cluster.Cluster) []byte {
	return append(wire.AppendBytes([]byte(dossierMagic), epoch.Append(nil)), e.Encode()...)
}

// DossierKey is where the dossier is stored of the evidence under a key, if its epoch
// may be pruned.
func DossierKey(key []byte) []byte { return append([]byte{dossierPrefix}, key[1:]...) }

// KeepDossiers stores the epochs that evidence needs, before the chain loses them.
func KeepDossiers(j *kv.Journal, chain *cluster.Chain) (damage error) {
	j.Scan([]byte{storePrefix}, []byte{storePrefix + 1}, func(key, value []byte) bool {
		if _, kept := j.Get(DossierKey(key)); !kept {
			var e Evidence
			if e, damage = Decode(value); damage == nil {
				j.Set(DossierKey(key), e.Export(chain))
			}
		}
		return damage == nil
	})
	return damage
}

// Exports returns up to limit of Stored, after skipping some, and what Export gives or
// once gave for each.
func Exports(r kv.Reader, chain *cluster.Chain, skip, limit int) (all []Evidence, exports [][]byte, _ error) {
	var failure error
	err := r.Scan([]byte{storePrefix}, []byte{storePrefix + 1}, func(key, value []byte) bool {
		if skip--; skip >= 0 {
			return true
		}
		e, damage := Decode(value)
		dossier, found, err := r.Get(DossierKey(key))
		if failure = errors.Join(damage, err); failure == nil && !found {
			dossier = e.Export(chain)
		}
		all, exports = append(all, e), append(exports, dossier)
		return failure == nil && len(all) < limit
	})
	return all, exports, errors.Join(err, failure)
}

// DecodeDossier reads what Export wrote. It checks the form alone.
func DecodeDossier(data []byte) (dossier Dossier, err error) {
	if rest, found := bytes.CutPrefix(data, []byte(dossierMagic)); found {
		d := wire.NewDecoder(rest)
		dossier.epoch, data = d.Bytes(maxEpochBytes), d.Rest()
	}
	dossier.Evidence, err = Decode(data)
	return dossier, err
}

// DecodeSaved is DecodeDossier for a file. It takes off added line ends one by one,
// as a signature can end in the same bytes.
func DecodeSaved(data []byte) (Dossier, error) {
	shortest := max(len(bytes.TrimRight(data, "\r\n")), len(data)-maxAddedBytes)
	for end := len(data); ; end-- {
		if dossier, err := DecodeDossier(data[:end]); err == nil || end == shortest {
			return dossier, err
		}
	}
}

// Verify returns nil only if a key that the file knows as the accused's has cheated.
// replaced says that the member has had another since.
func (d Dossier) Verify(file *cluster.Cluster) (replaced bool, _ error) {
	if len(d.epoch) == 0 {
		err := d.Evidence.Verify(file)
		if err != nil && !d.IsOf(file) {
			err = fmt.Errorf("%w; check it with the cluster file of epoch %d, or export it again", err, d.Epoch)
		}
		return false, err
	}
	epoch, err := file.DecodeOther(d.epoch)
	if err != nil {
		return false, err
	}
	if !d.IsOf(epoch) {
		return false, errors.New("it comes with another epoch than its own")
	}
	if err := d.Evidence.Verify(epoch); err != nil {
		return false, err
	}
	if int(d.Accused) < file.Slots() {
		known, key := file.Members[d.Accused], epoch.Members[d.Accused].Key
		replaced = known.Keyed > max(d.Epoch, known.Joined) && slices.Contains(file.Retired, key)
		if known.Key == key || replaced {
			return replaced, nil
		}
	}
	return false, fmt.Errorf("it is against a key that the cluster file, of epoch %d, does not know; if that key came later, use a file of epoch %d or after", file.Epoch, d.Epoch)
}
