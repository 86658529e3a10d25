package archive

import (
	"encoding/binary"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// AskFor returns the request for the body that belongs under a key.
func AskFor(key []byte) (request wire.Message, isBody bool) {
	if len(key) != len(bodyKey(0, 0, wire.Digest{})) || key[0] != bodyPrefix {
		return wire.Message{}, false
	}
	return wire.Message{
		Kind: wire.KindAskBody, Source: binary.BigEndian.Uint16(key[1:]), Number: binary.BigEndian.Uint64(key[3:]), Digest: wire.Digest(key[11:]),
	}, true
}

// KeyOf returns where the body of a checked BODY belongs.
func KeyOf(body *wire.Message) []byte { return bodyKey(body.Source, body.Number, body.Digest) }
