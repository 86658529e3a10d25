package clusterfile

import (
	"encoding/base64"
	"fmt"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

// bytesInLine fill a line of base64.
const bytesInLine = 57

// Encode is the text of the cluster file.
func Encode(c *cluster.Cluster) []byte {
	if c.Epoch == 0 {
		text := []byte("# Every member holds this file, and nothing in it is secret. Addresses may be\n" +
			"# edited. Any other change makes a different cluster, with a different ID.\n")
		text = fmt.Appendf(text, "%sseed = \"%x\"\n", clusterFormat.At(c.Version).Heading(), c.Seed)
		return appendRoster(text, &c.Spec)
	}
	text := []byte("# One epoch of a cluster. Nothing in it is secret. Addresses may be edited.\n" +
		"# Everything else is altered with wcast change.\n")
	text = fmt.Appendf(text, "%sseed = \"%x\"\n", clusterFormat.Heading(), c.Seed)
	text = appendParams(appendCreated(text, &c.Spec), &c.Params, laterVersion)
	return appendOpening(appendGenesis(appendMembers(appendEpoch(text, c), c.Members), c.Genesis), c.Opening())
}

func appendRoster(text []byte, s *cluster.Spec) []byte {
	text = appendParams(appendCreated(text, s), &s.Params, s.Version)
	return appendGenesis(appendMembers(text, s.Members), s.Genesis)
}

func appendCreated(text []byte, s *cluster.Spec) []byte {
	return fmt.Appendf(text, "created = %s\n\n", s.Created.Format(time.RFC3339))
}

func appendMembers(text []byte, members []cluster.Member) []byte {
	for _, member := range members {
		text = appendPast(appendMember(append(text, "\n[[members]]\n"...), member), member, members)
	}
	return text
}

// appendMember may quote as Go does, because every string is plain ASCII.
func appendMember(text []byte, m cluster.Member) []byte {
	if text = fmt.Appendf(text, "name = %q\n", m.Name); m.Left == 0 {
		text = fmt.Appendf(text, "address = %q\n", m.Address)
	}
	return fmt.Appendf(text, "key = %q\n", m.Key)
}

func appendGenesis(text, genesis []byte) []byte {
	if len(genesis) == 0 {
		return text
	}
	text = append(text, "\n# The application's opening state, in base64.\n[genesis]\ndata = '''\n"...)
	for line := range slices.Chunk(genesis, bytesInLine) {
		text = append(base64.StdEncoding.AppendEncode(text, line), '\n')
	}
	return append(text, "'''\n"...)
}
