package nodetest

import (
	"crypto/sha256"
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/mesh"
)

// puppet stands in for a member, with its key, and says what a test tells it to.
type puppet struct {
	net  *testnet
	self int
	mesh *mesh.Mesh
	// react, if set, sees each message, on its link's goroutine.
	react   func(p *puppet, from int, m wire.Message)
	started chan struct{}

	mutex sync.Mutex
	heard map[heard]int
	links map[int]int
}

type heard struct {
	from int
	kind wire.Kind
}

func (n *testnet) puppet(member int, react func(p *puppet, from int, m wire.Message)) *puppet {
	p := &puppet{net: n, self: member, react: react, started: make(chan struct{}), heard: make(map[heard]int), links: make(map[int]int)}
	var err error
	p.mesh, err = mesh.Start(mesh.Config{
		Cluster: n.Cluster, Self: member, Key: n.Keys[member], Listener: n.Listen(member),
		Handler: p, MaxFrame: wire.MaxFrame(n.Cluster.MaxMessageBytes),
	})
	must(n.t, err)
	close(p.started)
	n.t.Cleanup(p.close)
	return p
}

func (p *puppet) close() { must(p.net.t, p.mesh.Close()) }

func (p *puppet) Frames(peer mesh.Peer, frames [][]byte) error {
	<-p.started
	from := peer.Index
	for _, frame := range frames {
		m, err := wire.Decode(frame)
		if err != nil {
			p.net.t.Errorf("member %d sent a malformed frame: %v", from, err)
			return err
		}
		if p.react != nil {
			p.react(p, from, m)
		}
		p.mutex.Lock()
		p.heard[heard{from, m.Kind}]++
		p.mutex.Unlock()
	}
	return nil
}

func (p *puppet) Connected(peer mesh.Peer) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.links[peer.Index]++
}

func (p *puppet) count(from int, kind wire.Kind) int {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.heard[heard{from, kind}]
}

func (p *puppet) linksTo(peer int) int {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.links[peer]
}

// send reports whether there was a link.
func (p *puppet) send(to int, messages ...wire.Message) bool {
	for _, m := range messages {
		head, tail := m.Encode(nil)
		if p.mesh.SendWait(p.net.ctx, to, head, tail) != nil {
			return false
		}
	}
	return true
}

// tell sends messages until the member has taken them and has sent whatever they
// led to. The answer to a question after them shows that.
func (p *puppet) tell(to int, messages ...wire.Message) {
	p.net.t.Helper()
	answers, sentOn := p.count(to, wire.KindHello), -1
	p.net.eventually("the member has answered", func() bool {
		if link := p.linksTo(to); link != sentOn && p.send(to, messages...) && p.send(to, wire.Message{Kind: wire.KindAskHello}) {
			sentOn = link
		}
		return p.count(to, wire.KindHello) > answers
	})
}

// notify signs an instance of the puppet's own, for the cluster with this ID.
func (p *puppet) notify(clusterID [32]byte, number uint64, data string) wire.Message {
	var batch wire.Batch
	batch.Add("", []byte(data))
	body := batch.Body(nil)
	header := &wire.Header{Source: wire.MemberID(p.self), Number: number, BodyHash: sha256.Sum256(body)}
	digest := header.Digest(clusterID)
	header.Signature = p.net.Keys[p.self].Sign(wire.HeaderDomain, clusterID, digest[:])
	m := wire.WithPayload(wire.KindNotify, &wire.Payload{Header: header, Body: body})
	m.Digest = digest
	return m
}

func vote(kind wire.Kind, about wire.Message) wire.Message {
	return wire.Message{Kind: kind, Source: about.Source, Number: about.Number, Digest: about.Digest}
}
