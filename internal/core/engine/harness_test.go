package engine

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// world is a cluster of engines, and a bag of messages between them that is
// emptied in a seeded random order.
type world struct {
	t       testing.TB
	cluster *cluster.Cluster
	keys    []*identity.PrivateKey
	checker *Checker
	random  *rand.Rand
	now     time.Time
	members []*member
	bag     []envelope
	// allow decides which messages are put in the bag. Nil allows all.
	allow func(from, to *member, m wire.Message) bool
	sent  map[wire.Kind]int
}

// envelope holds a message, or with none says that a link is up.
type envelope struct {
	from, to *member
	message  wire.Message
}

type member struct {
	world  *world
	id     wire.MemberID
	engine *Engine // nil while it is down
	store  *kv.Memory
	faulty bool
	coding Coding
	outbox []string // what it has yet to propose
	paths  map[protocol.Path]int
	// file and key are what it starts from, and links whom it is linked to.
	file  *cluster.Cluster
	key   *identity.PrivateKey
	links []cluster.Member
	// proposed holds the digests of its own batches that are not yet delivered.
	proposed map[uint64]wire.Digest
	// onStep, if set, sees each step.
	onStep func(*Step)
}

func paramsFor(t testing.TB, n, f int, protocolName string) cluster.Params {
	params, err := cluster.DefaultParams(n, f, protocolName)
	if err != nil {
		t.Fatal(err)
	}
	return params
}

func newWorld(t testing.TB, n int, params cluster.Params, seed uint64) *world {
	return newWorldAt(t, cluster.LatestVersion, n, params, seed)
}

func newWorldAt(t testing.TB, version, n int, params cluster.Params, seed uint64) *world {
	c, keys, err := cluster.SyntheticAt(version, n, params, seed)
	if err != nil {
		t.Fatal(err)
	}
	w := &world{
		t: t, cluster: c, keys: keys, checker: NewChecker(c), now: c.Created,
		random: rand.New(rand.NewPCG(seed, 1)), sent: map[wire.Kind]int{},
	}
	for id := range n {
		w.join(id)
	}
	return w
}

// join adds a founding member. A second one with the same ID is a twin: between
// them, they are one member that says different things to different peers.
func (w *world) join(id int) *member {
	m := w.add(id, w.cluster, w.keys[id])
	m.boot(true)
	return m
}

func (w *world) add(id int, file *cluster.Cluster, key *identity.PrivateKey) *member {
	m := &member{
		world: w, id: wire.MemberID(id), file: file, key: key,
		store: new(kv.Memory), paths: map[protocol.Path]int{}, proposed: map[uint64]wire.Digest{},
	}
	w.members = append(w.members, m)
	return m
}

func (m *member) boot(founding bool) {
	w := m.world
	var err error
	if m.engine, err = New(Config{Cluster: m.file, Self: m.id, Key: m.key, Store: m.store, Coding: m.coding, Founding: founding}, w.now); err != nil {
		w.t.Fatal(err)
	}
	m.links = m.engine.Membership().Links
	clear(m.proposed)
}

// restart boots the member from its store, and brings its links up.
func (m *member) restart() {
	m.boot(false)
	for _, peer := range m.world.members {
		if m.linkedTo(peer) {
			peer.engine.Connected(m.id)
			peer.flush()
			m.engine.Connected(peer.id)
		}
	}
	m.flush()
}

func (m *member) broadcast(texts ...string) {
	m.outbox = append(m.outbox, texts...)
	m.flush()
}

func (m *member) flush() {
	for ; len(m.outbox) > 0 && m.engine.CanPropose(true); m.outbox = m.outbox[1:] {
		batch := new(wire.Batch)
		batch.Add("", []byte(m.outbox[0]))
		number, digest := m.engine.Propose(batch)
		m.proposed[number] = digest
	}
	step, err := m.engine.Flush()
	if err == nil && step != nil {
		if m.store.Apply(step.Writes); m.onStep != nil {
			m.onStep(step)
		}
		err = step.Release(func() error { return nil }, m)
	}
	if err != nil {
		m.world.t.Fatal(err)
	}
	if step != nil && step.Membership != nil {
		m.flush() // it may want to enter the epoch at once
	}
}

func (m *member) Send(send Send) {
	w := m.world
	for _, to := range w.members {
		if m.admits(to) && to.admits(m) && (send.To == nil || slices.Contains(send.To, to.id)) && (w.allow == nil || w.allow(m, to, send.Message)) {
			w.sent[send.Message.Kind]++
			w.bag = append(w.bag, envelope{m, to, send.Message})
		}
	}
}

func (m *member) Serve(request Request) {
	if err := request.Answer(m.store, func(answer wire.Message) { m.Send(Send{To: Only(request.Peer), Message: answer}) }); err != nil {
		m.world.t.Fatal(err)
	}
}

func (m *member) Deliver(d Delivery) {
	m.paths[d.Path]++
	if digest, waits := m.proposed[d.Number]; d.Source == m.id && waits && d.Epoch > 0 && !m.faulty && d.Proposed != digest {
		m.world.t.Errorf("m%d does not know its batch %d again", m.id, d.Number)
	}
}

func (m *member) admits(peer *member) bool {
	return peer.id != m.id && (m.links == nil || int(peer.id) < len(m.links) && m.links[peer.id].Key == peer.key.Public())
}

func (m *member) linkedTo(peer *member) bool {
	return m.engine != nil && peer.engine != nil && m.admits(peer) && peer.admits(m)
}

// Switch brings new links up. In every other world the checker is left behind.
func (m *member) Switch(membership *Membership) {
	w := m.world
	before := slices.DeleteFunc(slices.Clone(w.members), func(peer *member) bool { return !m.linkedTo(peer) })
	if m.links = membership.Links; w.cluster.ID()[0]%2 == 0 {
		w.checker.Learn(membership.Chain)
	}
	for _, peer := range w.members {
		if m.linkedTo(peer) && !slices.Contains(before, peer) {
			w.bag = append(w.bag, envelope{from: m, to: peer}, envelope{from: peer, to: m})
		}
	}
}

func (m *member) Fault(fault Fault) {
	if !m.faulty && !m.world.members[fault.Peer].faulty {
		m.world.t.Errorf("m%d blames the correct m%d: %s", m.id, fault.Peer, fault.Reason)
	}
}

func (m *member) receive(from wire.MemberID, message wire.Message) {
	checked, err := m.world.checker.Check(from, m.id, message)
	if err != nil {
		m.world.t.Fatalf("m%d to m%d: %v", from, m.id, err)
	}
	m.engine.Receive(checked)
	for _, rebuild := range m.engine.Rebuilds() {
		m.engine.Rebuilt(rebuild.Run())
	}
	m.flush()
}

// pass delivers up to count messages, chosen at random.
func (w *world) pass(count int) {
	for ; count > 0 && len(w.bag) > 0; count-- {
		at, last := w.random.IntN(len(w.bag)), len(w.bag)-1
		e := w.bag[at]
		w.bag[at], w.bag = w.bag[last], w.bag[:last]
		switch {
		case e.to.engine == nil || !e.to.engine.Admits(e.from.id, e.from.key.Public()):
		case e.message.Kind == 0:
			e.to.engine.Connected(e.from.id)
			e.to.flush()
		default:
			e.to.receive(e.from.id, e.message)
		}
	}
}

// drain delivers messages until there are none. No time passes.
func (w *world) drain() {
	if w.pass(1 << 22); len(w.bag) > 0 {
		w.t.Fatal("the members do not stop talking")
	}
}

func (w *world) tick(d time.Duration) {
	w.now = w.now.Add(d)
	for _, m := range w.members {
		if m.engine != nil {
			m.engine.Advance(w.now)
			m.flush()
		}
	}
}

// run lets time pass on a quick network.
func (w *world) run(d time.Duration) {
	const step = 200 * time.Millisecond
	for w.drain(); d > 0; d -= step {
		w.tick(step)
		w.drain()
	}
}

// log reads a member's messages back from its store, by source. It fails the
// test unless cursors and seqs run from 1 without a gap.
func (m *member) log() [][]string {
	t, streams := m.world.t, make([][]string, len(m.world.members))
	entries, err := archive.After(m.store, 0, 1<<20)
	if err != nil {
		t.Fatal(err)
	}
	var cursor uint64
	for _, entry := range entries {
		stream := &streams[entry.Header.Source]
		body, err := archive.Body(m.store, entry.Header, entry.Digest)
		if cursor += uint64(entry.Count); err != nil || entry.FirstSeq != uint64(len(*stream)+1) || entry.Cursor != cursor {
			t.Fatalf("m%d has a broken log at %+v: %v", m.id, entry, err)
		}
		for _, data := range wire.Messages(body) {
			*stream = append(*stream, string(data))
		}
	}
	return streams
}

// expect checks that every correct, running member has just these from source.
func (w *world) expect(source int, want []string) {
	w.t.Helper()
	for _, m := range w.members {
		if got := m.log()[source]; !m.faulty && m.engine != nil && !slices.Equal(got, want) {
			w.t.Fatalf("from m%d, m%d delivered %q; want %q", source, m.id, got, want)
		}
	}
}

func (w *world) count(path protocol.Path) (total int) {
	for _, m := range w.members {
		total += m.paths[path]
	}
	return total
}

func texts(prefix string, count int) []string {
	all := make([]string, count)
	for i := range all {
		all[i] = fmt.Sprint(prefix, i)
	}
	return all
}
