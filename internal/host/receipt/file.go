package receipt

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	format  = "witnesscast receipt"
	version = 1
	// maxCertificateBytes bounds what the certificates of one receipt hold, before base64.
	maxCertificateBytes = 4 << 20
	// MaxFileBytes holds the largest receipt, even when saved as UTF-16.
	MaxFileBytes = 3 * (cluster.MaxMaxMessageBytes + 2*maxCertificateBytes)
	// maxValues and maxDepth bound the JSON of a receipt.
	maxValues, maxDepth = 1 << 20, 6
)

// Receipt is about a Message or a Payment.
type Receipt struct {
	Format    string `json:"format"`
	Version   int    `json:"version"`
	ClusterID string `json:"cluster_id"`
	// Epoch is the one in which it was signed. It serves only to word a refusal.
	Epoch        wire.Epoch    `json:"epoch"`
	Message      *Message      `json:"message,omitempty"`
	Payment      *Payment      `json:"payment,omitempty"`
	Signatures   []signature   `json:"signatures"`
	Certificates []certificate `json:"certificates"`
}

type signature struct {
	Member    string `json:"member"`
	Signature []byte `json:"signature"`
}

// certificate is a cluster.Handover.
type certificate struct {
	Epoch   wire.Epoch  `json:"epoch"`
	State   []byte      `json:"state"`
	Change  []byte      `json:"change"`
	Cut     []byte      `json:"cut"`
	Round   uint32      `json:"round"`
	Commits []signature `json:"commits"`
}

// Claim is what the receipt's signers have said.
func (r *Receipt) Claim() Claim {
	if r.Message != nil {
		return r.Message.Claim()
	}
	return r.Payment.Claim()
}

// Seal gives the file for a receipt that holds just its subject. The signatures
// are of members of c, and the chain, which may be nil, leads to c.
func (r Receipt) Seal(c *cluster.Cluster, chain *cluster.Chain, signatures []cluster.Signature) ([]byte, error) {
	id := c.ID()
	r.Format, r.Version, r.ClusterID, r.Epoch = format, version, hex.EncodeToString(id[:]), c.Epoch
	r.Signatures, r.Certificates = named(c, signatures), certificatesOf(c, chain)
	if r.Message != nil && r.Message.Data == nil {
		r.Message.Data = []byte{} // "", not null
	}
	encoded, err := json.MarshalIndent(r, "", "  ")
	return append(textfile.EscapeJSON(encoded), '\n'), err
}

func named(c *cluster.Cluster, signatures []cluster.Signature) (list []signature) {
	for _, s := range signatures {
		list = append(list, signature{c.Members[s.Member].Name, s.Signature[:]})
	}
	return list
}

// certificatesOf takes the newest that fit. It leaves out checkpoints, which keep the keys.
func certificatesOf(c *cluster.Cluster, chain *cluster.Chain) []certificate {
	list, size := []certificate{}, 0
	if chain == nil {
		return list
	}
	epochs := slices.Collect(chain.All())
	for at := len(epochs) - 1; at > 0; at-- {
		next, ending := epochs[at], chain.EndingFrom(epochs[at-1].Epoch)
		if ending.Change.Checkpoint {
			continue
		}
		h := ending.Handover(next)
		if size += len(h.State) + len(h.Change) + 192*len(h.Commits); size > maxCertificateBytes {
			break
		}
		list = append(list, certificate{next.Epoch, h.State, h.Change, h.Cut[:], h.Round, named(c, h.Commits)})
	}
	slices.Reverse(list)
	return list
}

// Decode checks the form alone.
func Decode(raw []byte) (*Receipt, error) {
	if len(raw) > MaxFileBytes {
		return nil, fmt.Errorf("it is larger than any receipt, which has up to %d bytes", MaxFileBytes)
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	var heading struct {
		Format  string
		Version int
	}
	data, values := []byte(text), 0
	switch err := json.Unmarshal(data, &heading); {
	case err != nil:
		return nil, fmt.Errorf("it is not a receipt's JSON (%s); get it again", textfile.Printable(err.Error()))
	case heading.Format != format:
		return nil, fmt.Errorf(`it is not a receipt, which has "format": %q`, format)
	case heading.Version != version:
		return nil, fmt.Errorf("it has version %d, and this release reads version %d", heading.Version, version)
	}
	r, decoder := new(Receipt), json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err = checkPlain(json.NewDecoder(bytes.NewReader(data)), 0, &values); err == nil {
		err = decoder.Decode(r)
	}
	if err != nil {
		return nil, fmt.Errorf("it is malformed (%.200s); get it again", textfile.Printable(err.Error()))
	}
	return r, r.checkSubject()
}

// checkPlain refuses JSON that another reader might take differently: encoding/json
// lets a later key replace an earlier one, in any letter case.
func checkPlain(d *json.Decoder, depth int, values *int) error {
	token, err := d.Token()
	if *values++; *values > maxValues || depth > maxDepth {
		return errors.New("it holds more than any receipt does")
	}
	opening, nests := token.(json.Delim)
	if !nests {
		return err
	}
	for keys := map[string]bool{}; d.More(); {
		if opening == '{' {
			token, err := d.Token()
			if err != nil {
				return err
			}
			key, _ := token.(string)
			if keys[key] || strings.Trim(key, "abcdefghijklmnopqrstuvwxyz_") != "" {
				return fmt.Errorf("the key %s is unknown or comes twice", textfile.Quote(key))
			}
			keys[key] = true
		}
		if err := checkPlain(d, depth+1, values); err != nil {
			return err
		}
	}
	_, err = d.Token()
	return err
}

// checkSubject sees to it that no two subjects have one claim.
func (r *Receipt) checkSubject() error {
	switch m, p := r.Message, r.Payment; {
	case (m == nil) == (p == nil):
		return errors.New("it must hold one message or one payment")
	case m != nil && (cluster.CheckName(m.Source) != nil || !wire.ValidTopic(m.Topic)):
		return errors.New("no message can have its source or its topic")
	}
	return nil
}
