// Package position says how far a reader has come in each source's stream. All
// members deliver a stream in one order, so that means the same at every one of them.
package position

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/quote"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	family  = "wcp"
	version = family + "1"
	// MaxBytes bounds a token. A source takes up to a name, a colon, a seq and a comma.
	MaxBytes = 64 + wire.MaxMembers*(63+1+20+1)
)

// ErrBad refuses a token that is damaged, or of another cluster.
var ErrBad = errors.New("the position cannot be used")

// Position is each source's last seq. Sources go by name, which no epoch changes.
// The zero value is the start of any cluster's log. It is not safe for concurrent use.
type Position struct {
	// cluster is the start of the cluster's ID, in hexadecimal.
	cluster string
	seqs    map[string]uint64
}

// Bind ties a position to a cluster, unless it is of another.
func (p *Position) Bind(clusterID [32]byte) error {
	id := hex.EncodeToString(clusterID[:8])
	if p.cluster != "" && p.cluster != id {
		return fmt.Errorf("%w: it is of the cluster %s, and this is %s", ErrBad, p.cluster, id)
	}
	p.cluster = id
	return nil
}

// Seq is the last of a source's messages that lies behind the position, or 0.
func (p *Position) Seq(source string) uint64 { return p.seqs[source] }

// Sources lists those that have a message behind the position, in order.
func (p *Position) Sources() []string { return slices.Sorted(maps.Keys(p.seqs)) }

// Pass moves the position past a message, and reports false if it was there already.
func (p *Position) Pass(source string, seq uint64) (moved bool) {
	if seq <= p.seqs[source] {
		return false
	}
	if p.seqs == nil {
		p.seqs = make(map[string]uint64)
	}
	p.seqs[source] = seq
	return true
}

// Merge moves the position past all that lies behind another.
func (p *Position) Merge(other *Position) {
	for source, seq := range other.seqs {
		p.Pass(source, seq)
	}
}

// Check refuses a position that no log can have led to.
func (p *Position) Check() error {
	if len(p.seqs) > wire.MaxMembers {
		return errors.New("it names more sources than a cluster can have")
	}
	for source, seq := range p.seqs {
		if cluster.CheckName(source) != nil || seq > math.MaxInt64 {
			return fmt.Errorf("it names %s/%d, which no log can hold", quote.Short(source), seq)
		}
	}
	return nil
}

// Clone shares nothing with p.
func (p *Position) Clone() *Position { return &Position{p.cluster, maps.Clone(p.seqs)} }

// String is the token. It is empty until the position is bound to a cluster.
func (p *Position) String() string {
	if p.cluster == "" {
		return ""
	}
	token := []byte(version + "," + p.cluster)
	for _, source := range p.Sources() {
		token = strconv.AppendUint(append(append(append(token, ','), source...), ':'), p.seqs[source], 10)
	}
	// Without the checksum, a token that was cut short would pass for an earlier one.
	sum := sha256.Sum256(token)
	return string(fmt.Appendf(token, ",%x", sum[:4]))
}

// Parse reads a token, with any space around it.
func Parse(token string) (*Position, error) {
	p := new(Position)
	if token = strings.TrimSpace(token); token == "" {
		return p, nil
	}
	first, _, _ := strings.Cut(token, ",")
	if number, err := strconv.Atoi(strings.TrimPrefix(first, family)); err == nil && number > 1 && strings.HasPrefix(first, family) {
		return nil, fmt.Errorf("%w: it has version %d, and this release reads version 1; use a newer one", ErrBad, number)
	}
	if first != version {
		return nil, fmt.Errorf("%w: %s does not start with %q, as every position does", ErrBad, quote.Short(token), version+",")
	}
	if len(token) > MaxBytes || !p.fill(strings.Split(token, ",")) || p.String() != token {
		return nil, fmt.Errorf("%w: its checksum does not fit, so it was cut short or edited; use it just as it was given", ErrBad)
	}
	return p, nil
}

// fill leaves it to its caller to see that the fields are as String writes them.
func (p *Position) fill(fields []string) bool {
	if len(fields) < 3 {
		return false
	}
	id, err := hex.DecodeString(fields[1])
	if p.cluster = hex.EncodeToString(id); err != nil || len(id) != 8 {
		return false
	}
	for _, field := range fields[2 : len(fields)-1] {
		source, digits, _ := strings.Cut(field, ":")
		seq, err := strconv.ParseUint(digits, 10, 64)
		if err != nil {
			return false
		}
		p.Pass(source, seq)
	}
	return p.Check() == nil
}
