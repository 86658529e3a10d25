package clusterfile

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/witness"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// paramsFile is how every kind of file spells the parameters.
type paramsFile struct {
	Protocol        string         `toml:"protocol"`
	Rounds          *int           `toml:"rounds,omitempty"`
	Faults          int            `toml:"faults"`
	Window          int            `toml:"window"`
	MaxMessageBytes int            `toml:"max_message_bytes"`
	CorruptionTime  string         `toml:"corruption_time"`
	RetainAge       *string        `toml:"retain_age,omitempty"`
	RetainBytes     uint64         `toml:"retain_bytes,omitempty"`
	Witnesses       *witnessesFile `toml:"witnesses,omitempty"`
}

type witnessesFile struct {
	Rule           string `toml:"rule"`
	W              int    `toml:"w"`
	V              int    `toml:"v"`
	K              int    `toml:"k"`
	Dims           int    `toml:"dims"`
	Side           int    `toml:"side"`
	Lanes          int    `toml:"lanes"`
	Histories      int    `toml:"histories"`
	SecretInterval string `toml:"secret_interval"`
	RevealDelay    uint64 `toml:"reveal_delay"`
	WitnessReveal  bool   `toml:"witness_reveal"`
	Dealing        string `toml:"dealing,omitempty"`
}

func (f *paramsFile) params() (p cluster.Params, err error) {
	p = cluster.Params{Faults: f.Faults, Protocol: cluster.Protocol(fold(f.Protocol)), Window: f.Window, MaxMessageBytes: f.MaxMessageBytes}
	p.CorruptionTime, err = parseDuration("corruption_time", f.CorruptionTime)
	if f.Rounds != nil {
		p.Rounds = *f.Rounds
		err = cmp.Or(err, cluster.CheckRange("rounds", p.Rounds, 1, 2))
	}
	if p.RetainBytes = f.RetainBytes; f.RetainAge != nil && err == nil {
		p.RetainAge, err = parseDuration("retain_age", *f.RetainAge)
	}
	w := f.Witnesses
	switch {
	case err != nil:
		return p, err
	case w == nil && p.Protocol == cluster.WBB:
		return p, errors.New(`protocol "wbb" needs a [witnesses] section; wcast init --protocol wbb writes one`)
	case w != nil && p.Protocol == cluster.Bracha:
		return p, errors.New(`protocol "bracha" has no witnesses; remove the [witnesses] section, or use "wbb"`)
	case w == nil:
		return p, nil
	}
	p.Witnesses = witness.Params{
		Rule: witness.Rule(fold(w.Rule)), W: w.W, V: w.V, K: w.K,
		Dims: w.Dims, Side: w.Side, Lanes: w.Lanes, Histories: w.Histories,
	}
	p.RevealDelay, p.WitnessReveal, p.Dealing = w.RevealDelay, w.WitnessReveal, cluster.Dealing(fold(w.Dealing))
	p.SecretInterval, err = parseDuration("secret_interval", w.SecretInterval)
	return p, err
}

func parseDuration(name, text string) (time.Duration, error) {
	duration, err := time.ParseDuration(fold(text))
	if err != nil {
		return 0, fmt.Errorf(`%s is %s, which is not a duration; write it like "48h", "1m30s" or "250ms"`, name, textfile.Quote(text))
	}
	return duration, nil
}

func fold(word string) string { return strings.ToLower(strings.TrimSpace(word)) }

// appendParams leaves out what a file of version 1 cannot say.
func appendParams(text []byte, p *cluster.Params, version int) []byte {
	if text = fmt.Appendf(text, "protocol = %q\n", p.Protocol); version > 1 {
		text = fmt.Appendf(text, "rounds = %d\n", p.Rounds)
	}
	text = fmt.Appendf(text, "faults = %d\nwindow = %d\nmax_message_bytes = %d\ncorruption_time = %q\n", p.Faults, p.Window, p.MaxMessageBytes, p.CorruptionTime)
	if p.RetainAge != 0 {
		text = fmt.Appendf(text, "retain_age = %q\n", p.RetainAge)
	}
	if p.RetainBytes != 0 {
		text = fmt.Appendf(text, "retain_bytes = %d\n", p.RetainBytes)
	}
	if p.Protocol != cluster.WBB {
		return text
	}
	if text = appendWitnesses(text, p); version > 1 {
		text = fmt.Appendf(text, "dealing = %q\n", p.Dealing)
	}
	return text
}

func appendWitnesses(text []byte, p *cluster.Params) []byte {
	w := p.Witnesses
	return fmt.Appendf(text, `
[witnesses]
rule = %q
w = %d
v = %d
k = %d
dims = %d
side = %d
lanes = %d
histories = %d
secret_interval = %q
reveal_delay = %d
witness_reveal = %t
`, w.Rule, w.W, w.V, w.K, w.Dims, w.Side, w.Lanes, w.Histories, p.SecretInterval, p.RevealDelay, p.WitnessReveal)
}

// Setting is one parameter, as files spell it.
type Setting struct{ Key, Value string }

// Settings lists the parameters that a file would hold, in its order.
func Settings(p cluster.Params) (settings []Setting) {
	for line := range strings.Lines(string(appendParams(nil, &p, laterVersion))) {
		if key, value, found := strings.Cut(line, " = "); found {
			settings = append(settings, Setting{key, strings.Trim(value, "\"\n")})
		}
	}
	return settings
}
