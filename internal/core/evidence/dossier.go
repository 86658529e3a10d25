package evidence

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	dossierMagic = "witnesscast dossier\n\x01"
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
	return append(wire.AppendBytes([]byte(dossierMagic), chain.At(e.Epoch).Append(nil)), e.Encode()...)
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
