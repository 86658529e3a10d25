package protocol

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// MaxClaims is how many values one member can have voted for in one instance.
const MaxClaims = 4

// Claim is a member's word for how it has voted on one value, on either path.
type Claim struct {
	Digest      wire.Digest
	Echo, Ready bool
}

// EveryVote is the claim of a member that has delivered a value, since its REPLY
// stands for every vote.
func EveryVote(digest wire.Digest) []Claim { return []Claim{{Digest: digest, Echo: true, Ready: true}} }

// Claims lists this member's ECHOs and READYs. What it has said as a witness only
// repeats those of others.
func (in *Instance) Claims() (claims []Claim) {
	if v := in.Delivered(); v != nil {
		return EveryVote(v.Digest)
	}
	for _, v := range in.values {
		claims = append(claims, Claim{
			Digest: v.Digest,
			Echo:   in.own[echo] == v || in.own[fallbackEcho] == v,
			Ready:  in.own[ready] == v || in.own[fallbackReady] == v,
		})
	}
	return slices.DeleteFunc(claims, func(c Claim) bool { return !c.Echo && !c.Ready })
}
