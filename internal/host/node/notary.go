package node

import (
	"context"
	"crypto/sha256"
	"fmt"
	"sync"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/receipt"
)

const (
	// maxClaims is how many of a peer's claims may wait. More are dropped, and it asks again.
	maxClaims = 2 * maxPetitions
	// claimPatience is how long a claim may wait to come true here. The asker may
	// just have been quicker to deliver.
	claimPatience = time.Second
	// A peer's claims get one part in claimShare of the time, and claimBurst at once.
	// All peers' together keep at most maxSigning goroutines busy.
	claimShare = 8
	claimBurst = 250 * time.Millisecond
	maxSigning = 2
)

// Voucher gives the true claim about an owner's seq, if that is durably settled
// here, and otherwise "".
type Voucher func(ctx context.Context, owner string, seq uint64) receipt.Claim

// notary signs claims for peers, and gathers their signatures. The engine has no
// part in either.
type notary struct {
	// signing and petition have an element for each that is at work.
	signing, petition chan struct{}

	mutex    sync.Mutex
	vouchers map[string]Voucher
	asked    map[wire.MemberID]chan askedClaim
	open     map[wire.Digest][]*petition
}

type askedClaim struct {
	claim receipt.Claim
	at    time.Time
}

func newNotary(messages Voucher) *notary {
	return &notary{
		signing: make(chan struct{}, maxSigning), petition: make(chan struct{}, maxPetitions),
		vouchers: map[string]Voucher{receipt.MessageKind: messages},
		asked:    map[wire.MemberID]chan askedClaim{}, open: map[wire.Digest][]*petition{},
	}
}

// Vouch has the node sign an application's kind of claim.
func (n *Node) Vouch(kind string, voucher Voucher) {
	n.notary.mutex.Lock()
	defer n.notary.mutex.Unlock()
	n.notary.vouchers[kind] = voucher
}

// Sign signs in this member's name.
func (n *Node) Sign(domain string, statement []byte) identity.Signature {
	return n.options.Key.Sign(domain, n.Latest().ID(), statement)
}

func (n *Node) vouchForMessage(_ context.Context, source string, seq uint64) receipt.Claim {
	index, known := n.Latest().Index(source)
	if !known {
		return ""
	}
	d, err := n.get(index, seq)
	if err != nil {
		return ""
	}
	return (&receipt.Message{Source: source, Seq: seq, Topic: d.Topic, Data: d.Data}).Claim()
}

// notarize takes a peer's message about a receipt. It never waits.
func (n *Node) notarize(peer wire.MemberID, m wire.Message) error {
	if m.Kind == wire.KindReceipt {
		return n.notary.takeSignature(peer, m)
	}
	if len(m.Body) > receipt.MaxClaimBytes {
		return fmt.Errorf("%w of %v", wire.ErrMalformed, m.Kind)
	}
	n.notary.mutex.Lock()
	defer n.notary.mutex.Unlock()
	claims := n.notary.asked[peer]
	if claims == nil {
		claims = make(chan askedClaim, maxClaims)
		n.notary.asked[peer] = claims
		n.workers.Go(func() { n.signFor(peer, claims) })
	}
	select {
	case claims <- askedClaim{receipt.Claim(m.Body), time.Now()}:
	default:
	}
	return nil
}

// signFor serves one peer, so that its claims hold up no other's.
func (n *Node) signFor(peer wire.MemberID, claims <-chan askedClaim) {
	<-n.started
	var share timeShare
	for {
		select {
		case asked := <-claims:
			n.answer(peer, asked, &share)
		case <-n.Done():
			return
		}
	}
}

func (n *Node) answer(peer wire.MemberID, asked askedClaim, share *timeShare) {
	for delay := time.Millisecond; time.Since(asked.at) < gatherPatience; delay *= 2 {
		if wait := share.wait(time.Now()); wait > 0 && !n.pause(n.context, wait) {
			return
		}
		n.notary.signing <- struct{}{}
		began := time.Now()
		truth := n.truthAbout(asked.claim)
		if truth == asked.claim {
			signature := n.Sign(receipt.Domain, []byte(truth))
			n.tell(peer, wire.Message{Kind: wire.KindReceipt, Digest: sha256.Sum256([]byte(truth)), Payload: &wire.Payload{Body: signature[:]}})
			n.mesh.Flush()
		}
		share.spend(began, time.Since(began))
		<-n.notary.signing
		if truth != "" || time.Since(asked.at) >= claimPatience || !n.pause(n.context, delay) {
			return
		}
	}
}

func (n *Node) truthAbout(claim receipt.Claim) receipt.Claim {
	kind, owner, seq := claim.Subject()
	n.notary.mutex.Lock()
	voucher := n.notary.vouchers[kind]
	n.notary.mutex.Unlock()
	if voucher == nil {
		return ""
	}
	ctx, cancel := context.WithTimeout(n.context, claimBurst)
	defer cancel()
	return voucher(ctx, owner, seq)
}

// tell queues a message that is not the engine's.
func (n *Node) tell(peer wire.MemberID, m wire.Message) {
	if n.options.Intercept == nil || n.options.Intercept(int(peer), m) {
		head, tail := m.Encode(nil)
		n.mesh.Queue(int(peer), head, tail)
	}
}

// timeShare rations by the time that work took, since a claim's cost is known only
// afterwards: its message may lie in a large batch.
type timeShare struct{ paidUntil time.Time }

func (s *timeShare) spend(began time.Time, took time.Duration) {
	if s.paidUntil.Before(began) {
		s.paidUntil = began
	}
	s.paidUntil = s.paidUntil.Add(took * claimShare)
}

func (s *timeShare) wait(now time.Time) time.Duration {
	return s.paidUntil.Sub(now.Add(claimBurst * claimShare))
}
