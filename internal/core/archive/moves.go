package archive

import (
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// MoveWrite stores a member's last word on its address.
func MoveWrite(member wire.MemberID, move []byte) kv.Write {
	return kv.Write{Key: appendSourceKey(nil, movePrefix, member), Value: move}
}

// ScanMoves visits what MoveWrite has stored.
func ScanMoves(r kv.Reader, visit func(move []byte)) error {
	return r.Scan([]byte{movePrefix}, []byte{movePrefix + 1}, func(_, move []byte) bool {
		visit(move)
		return true
	})
}
