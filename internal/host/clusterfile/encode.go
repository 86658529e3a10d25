package clusterfile

import (
	"encoding/base64"
	"fmt"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

// Encode is the text of the cluster file.
func Encode(c *cluster.Cluster) []byte {
	text := []byte("# Every member holds this file, and nothing in it is secret. Addresses may be\n" +
		"# edited. Any other change makes a different cluster, with a different ID.\n")
	text = fmt.Appendf(text, "%sseed = \"%x\"\n", clusterFormat.At(c.Version).Heading(), c.Seed)
	return appendRoster(text, &c.Spec)
}

// appendRoster may quote as Go does, because every string is plain ASCII.
func appendRoster(text []byte, s *cluster.Spec) []byte {
	text = fmt.Appendf(text, "created = %s\n\nprotocol = %q\n", s.Created.Format(time.RFC3339), s.Protocol)
	if s.Version > 1 {
		text = fmt.Appendf(text, "rounds = %d\n", s.Rounds)
	}
	text = fmt.Appendf(text, `faults = %d
window = %d
max_message_bytes = %d
corruption_time = %q
`, s.Faults, s.Window, s.MaxMessageBytes, s.CorruptionTime)
	if s.Protocol == cluster.WBB {
		text = appendWitnesses(text, &s.Params)
		if s.Version > 1 {
			text = fmt.Appendf(text, "dealing = %q\n", s.Dealing)
		}
	}
	for _, member := range s.Members {
		text = appendMember(append(text, "\n[[members]]\n"...), member)
	}
	return appendGenesis(text, s.Genesis)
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

func appendMember(text []byte, m cluster.Member) []byte {
	return fmt.Appendf(text, "name = %q\naddress = %q\nkey = %q\n", m.Name, m.Address, m.Key)
}

func appendGenesis(text, genesis []byte) []byte {
	if len(genesis) == 0 {
		return text
	}
	const bytesInLine = 57
	text = append(text, "\n# The application's opening state, in base64.\n[genesis]\ndata = '''\n"...)
	for line := range slices.Chunk(genesis, bytesInLine) {
		text = append(base64.StdEncoding.AppendEncode(text, line), '\n')
	}
	return append(text, "'''\n"...)
}
