package node

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/receipt"
)

const (
	// maxPetitions is how many receipts a node gathers at once. More wait their turn.
	maxPetitions = 128
	// gatherPatience is how long one may take. Each claimPatience it asks again.
	gatherPatience = 5 * time.Second
)

// petition is one receipt's way to its signatures.
type petition struct {
	// awaited holds the peers that were asked and have not answered, under the
	// notary's lock. So a peer gets one signature checked each time that it is asked.
	awaited map[wire.MemberID]bool
	answers []cluster.Signature
	news    chan struct{}
}

// Receipt gives the file for a subject that the caller knows to be durably settled
// here. If too few members sign in time, the error is ErrNotReady.
func (n *Node) Receipt(ctx context.Context, subject receipt.Receipt) ([]byte, error) {
	select {
	case n.notary.petition <- struct{}{}:
		defer func() { <-n.notary.petition }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	claim := []byte(subject.Claim())
	g, end := n.notary.begin(sha256.Sum256(claim))
	defer end()
	var m *engine.Membership
	var signed []cluster.Signature
	for round := range gatherPatience / claimPatience {
		if now := n.epochs.known.Load(); m == nil || now.Latest != m.Latest {
			if m, signed = now, nil; n.hasOwnKeyIn(m.Latest) {
				signed = append(signed, cluster.Signature{Member: n.self, Signature: n.Sign(receipt.Domain, claim)})
			}
		}
		peers, _ := n.signers(m.Latest, signed)
		if round == 0 { // of 2f+1 members, f+1 are correct
			peers = peers[:min(len(peers), 2*m.Latest.Faults+1-len(signed))]
		}
		n.ask(g, peers, claim)
		var err error
		if signed, err = n.collect(ctx, g, m.Latest, claim, signed); err != nil {
			return nil, err
		}
		if len(signed) > m.Latest.Faults {
			slices.SortFunc(signed, func(a, b cluster.Signature) int { return int(a.Member) - int(b.Member) })
			return subject.Seal(m.Latest, m.Chain, signed)
		}
	}
	return nil, n.tooFewSigned(m.Latest, signed)
}

// signers lists, in random order, the peers that can be asked and have not signed.
func (n *Node) signers(c *cluster.Cluster, signed []cluster.Signature) (peers []wire.MemberID, tooOld int) {
	links := padded(n.mesh.Peers(), c.Slots())
	for _, s := range signed {
		links[s.Member].Connected = false
	}
	for _, peer := range c.Roll() {
		switch link := links[peer]; {
		case peer == n.self || !link.Connected:
		case link.Version < wire.KindAskReceipt.Since():
			tooOld++
		default:
			peers = append(peers, peer)
		}
	}
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers, tooOld
}

func (n *Node) ask(g *petition, peers []wire.MemberID, claim []byte) {
	n.notary.mutex.Lock()
	for _, peer := range peers {
		g.awaited[peer] = true
	}
	n.notary.mutex.Unlock()
	for _, peer := range peers {
		n.tell(peer, wire.Message{Kind: wire.KindAskReceipt, Payload: &wire.Payload{Body: claim}})
	}
	n.mesh.Flush()
}

// collect adds good signatures until there are f+1, or it is time to ask again.
func (n *Node) collect(ctx context.Context, g *petition, c *cluster.Cluster, claim []byte, signed []cluster.Signature) ([]cluster.Signature, error) {
	for again := time.After(claimPatience); len(signed) <= c.Faults; {
		select {
		case <-g.news:
		case <-again:
			return signed, nil
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: %w", n.tooFewSigned(c, signed), ctx.Err())
		case <-n.Done():
			return nil, n.stopped()
		}
		for _, s := range n.notary.drain(g) {
			isNew := !slices.ContainsFunc(signed, func(other cluster.Signature) bool { return other.Member == s.Member })
			if isNew && len(signed) <= c.Faults && c.Keyring().Verify(int(s.Member), receipt.Domain, claim, s.Signature) {
				signed = append(signed, s)
			}
		}
	}
	return signed, nil
}

func (n *Node) tooFewSigned(c *cluster.Cluster, signed []cluster.Signature) error {
	silent, tooOld := n.signers(c, signed)
	return fmt.Errorf("%w to give this receipt: it has %d of the %d signatures; of the other members, %d are out of reach, %d run a release that signs none, and %d are behind, busy or faulty",
		ErrNotReady, len(signed), c.Faults+1, c.Size()-len(signed)-len(silent)-tooOld, tooOld, len(silent))
}

func (y *notary) begin(claim wire.Digest) (_ *petition, end func()) {
	g := &petition{awaited: map[wire.MemberID]bool{}, news: make(chan struct{}, 1)}
	y.mutex.Lock()
	defer y.mutex.Unlock()
	y.open[claim] = append(y.open[claim], g)
	return g, func() {
		y.mutex.Lock()
		defer y.mutex.Unlock()
		if y.open[claim] = slices.DeleteFunc(y.open[claim], func(other *petition) bool { return other == g }); len(y.open[claim]) == 0 {
			delete(y.open, claim)
		}
	}
}

func (y *notary) takeSignature(peer wire.MemberID, m wire.Message) error {
	if len(m.Body) != len(identity.Signature{}) {
		return fmt.Errorf("%w of %v", wire.ErrMalformed, m.Kind)
	}
	y.mutex.Lock()
	defer y.mutex.Unlock()
	for _, g := range y.open[m.Digest] {
		if g.awaited[peer] {
			delete(g.awaited, peer)
			g.answers = append(g.answers, cluster.Signature{Member: peer, Signature: identity.Signature(m.Body)})
			select {
			case g.news <- struct{}{}:
			default:
			}
		}
	}
	return nil
}

func (y *notary) drain(g *petition) (answers []cluster.Signature) {
	y.mutex.Lock()
	defer y.mutex.Unlock()
	answers, g.answers = g.answers, nil
	return answers
}
