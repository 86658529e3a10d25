package clusterfile

import (
	"encoding/base64"
	"slices"
	"strings"
)

// openingPrefix starts a comment, since earlier releases refuse a key that they do not know.
const openingPrefix = "#certificate "

func appendOpening(text, opening []byte) []byte {
	if len(opening) == 0 {
		return text
	}
	text = append(text, "\n# The certificate that began this epoch. Keep these lines: a member may need them to enter it.\n"...)
	for line := range slices.Chunk(opening, bytesInLine) {
		text = append(base64.StdEncoding.AppendEncode(append(text, openingPrefix...), line), '\n')
	}
	return text
}

// parseOpening returns nil for a damaged one. The member then asks its peers.
func parseOpening(text string) (opening []byte) {
	for line := range strings.Lines(text) {
		if encoded, found := strings.CutPrefix(strings.TrimSpace(line), openingPrefix); found {
			var err error
			if opening, err = base64.StdEncoding.AppendDecode(opening, []byte(encoded)); err != nil {
				return nil
			}
		}
	}
	return opening
}
