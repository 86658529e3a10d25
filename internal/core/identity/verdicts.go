package identity

import (
	"crypto/sha256"
	"sync"
)

// maxVerdicts bounds each kind that a keyring remembers. When full, it starts anew.
const maxVerdicts = 1 << 15

// claim is all that a check depends on within one keyring. S is a Signature or a Proof.
type claim[S comparable] struct {
	member  int
	domain  string
	message [sha256.Size]byte
	shown   S
}

type verdict struct {
	output Output
	valid  bool
}

// verdicts remembers the results of checks. A nil one remembers nothing.
type verdicts[S comparable] struct {
	mutex sync.Mutex
	known map[claim[S]]verdict
}

// Remember has the keyring check each signature and each proof once, however often it
// is asked. It is for simulated members that share a keyring, and comes before any use.
func (r *Keyring) Remember() {
	r.signatures = &verdicts[Signature]{known: map[claim[Signature]]verdict{}}
	r.proofs = &verdicts[Proof]{known: map[claim[Proof]]verdict{}}
}

func (v *verdicts[S]) of(member int, domain string, message []byte, shown S, check func() verdict) verdict {
	if v == nil {
		return check()
	}
	key := claim[S]{member, domain, sha256.Sum256(message), shown}
	v.mutex.Lock()
	defer v.mutex.Unlock()
	result, found := v.known[key]
	if !found {
		if len(v.known) >= maxVerdicts {
			clear(v.known)
		}
		result = check()
		v.known[key] = result
	}
	return result
}
