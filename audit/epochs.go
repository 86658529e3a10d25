package audit

import (
	"sync"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// What a log must hold depends on the epoch: on who is a member, on their keys, and
// on the limit. A segment may be delivered in a later epoch than it was written in,
// so its head names the epoch whose rules it follows, and it is replayed by those.
// The epoch that delivers it decides whether it counts: it must bear its member's
// key of that epoch, and name none before the one that delivered the segment before.

// at returns the rules of this epoch or an earlier one, and nil for a later one.
func (r *rules) at(epoch uint32) *rules {
	switch {
	case epoch == r.epoch:
		return r
	case epoch > r.epoch:
		return nil
	}
	return r.earlier(epoch)
}

// rulesUnder takes a valid spec, and terms whose limit is high enough.
func rulesUnder(terms derived.Terms, spec Spec, earlier func(uint32) *rules) *rules {
	r := buildRules(terms, spec)
	r.epoch, r.earlier, r.extended = terms.Epoch, earlier, r.extended || terms.Epoch > 0
	r.verifyLetter, r.hasLeft = terms.VerifyEver, terms.HasLeft
	return r
}

// rulesOfFile judges by one cluster file. For an earlier epoch it knows too high a
// limit at worst, which can make a fault only of a refusal.
func rulesOfFile(cluster *witnesscast.Cluster, spec Spec) (*rules, error) {
	terms := derived.TermsOf(cluster)
	if err := checkSetup(terms, spec); err != nil {
		return nil, err
	}
	return rulesUnder(terms, spec, func(epoch uint32) *rules {
		r := rulesUnder(terms.Earlier(epoch), spec, nil)
		r.trustsRefusals = true
		return r
	}), nil
}

// maxCachedRules is far more than the epochs that are in use at one time.
const maxCachedRules = 64

// rulebook has the rules of each epoch that a node knows.
type rulebook struct {
	node *witnesscast.Node
	spec Spec

	mutex  sync.Mutex
	cached map[uint32]*rules
}

func (b *rulebook) at(epoch uint32) *rules {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if r := b.cached[epoch]; r != nil {
		return r
	}
	traced := b.node.ClusterAt(epoch) != nil
	r := rulesUnder(derived.TermsAt(b.node, epoch), b.spec, b.at)
	if b.cached == nil || len(b.cached) == maxCachedRules {
		b.cached = map[uint32]*rules{}
	}
	if traced {
		b.cached[epoch] = r
	}
	return r
}

func (b *rulebook) present() *rules { return b.at(b.node.Cluster().Epoch()) }

// enter makes r the rules that the registry judges by.
func (g *registry) enter(r *rules) {
	g.rules = r
	g.streams = append(g.streams, make([]stream, max(0, len(r.names)-len(g.streams)))...)
}

// speaksFor reports whether a head bears the key that its member has in this epoch.
func (r *rules) speaksFor(h *head) bool { return !r.hasLeft(int(h.member)) && r.signed(h) }

// stands keeps whoever gets hold of a former key from exposing its member: what such
// a key has signed counts only if the log took it in its time.
func (g *registry) stands(proof []byte, e Exposure) bool {
	s, isSegment := g.openSegment(proof)
	if !isSegment {
		return !g.hasLeft(int(g.members[e.Member]))
	}
	l, logged := g.logged(s.member, s.number)
	return g.speaksFor(&s.head) || (logged && g.streams[s.member].shared(s.number) && l.digest() == s.digest())
}

// follow has an author with an empty draft write by later rules.
func (a *author) follow(r *rules) {
	if r.epoch > a.epoch {
		a.rules, a.draft.epoch = r, r.epoch
	}
}
