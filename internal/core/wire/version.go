package wire

// A Version names a set of kinds of message. Each holds all of the one before, and
// never changes how those are encoded. A link speaks the highest that both ends know.
type Version uint16

// The versions that this release speaks.
const (
	Oldest Version = 1
	Newest Version = 2
)

// lastKinds holds the last kind of each version. New kinds go at the end of the
// list, and a release fixes its entry for good.
var lastKinds = [Newest + 1]Kind{1: KindBeacon, 2: kindLimit - 1}

// Since is the first version that has this kind. A peer that speaks an older one
// would take it for a fault.
func (k Kind) Since() Version {
	version := Oldest
	for version < Newest && k > lastKinds[version] {
		version++
	}
	return version
}

// Needs is the version that a peer must speak to be sent the frame that starts with head.
func Needs(head []byte) Version {
	if head[0]&laterEpoch != 0 {
		return max(KindOf(head[0]).Since(), KindStanding.Since())
	}
	return Kind(head[0]).Since()
}
