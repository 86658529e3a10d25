package audit

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// relay counts its inputs. It passes "m1 m2 rest" on to m1 as "m2 rest", and tells
// the world its count.
type relay struct{ count int }

var relaySpec = Spec{Name: "relay", New: func(string) Machine { return new(relay) }}

func (r *relay) Apply(in Input) []Output {
	r.count++
	outputs := []Output{{Data: r.Snapshot()}}
	if next, rest, found := strings.Cut(string(in.Data), " "); found {
		outputs = append(outputs, Output{To: next, Data: []byte(rest)})
	}
	clear(in.Data) // A machine may do what it likes with these.
	return outputs
}

func (r *relay) Snapshot() []byte { return []byte(strconv.Itoa(r.count)) }

func (r *relay) Restore(snapshot []byte) (err error) {
	if string(snapshot) == "boom" {
		panic("boom")
	}
	r.count, err = strconv.Atoi(string(snapshot))
	return err
}

// keys stands in for a cluster.
type keys struct {
	id      [32]byte
	version int
	private []*identity.PrivateKey
	ring    *identity.Keyring
	// good remembers signatures, which every simulated member would check again.
	good map[string]bool
}

func newKeys(members int, id byte) *keys {
	k := &keys{id: [32]byte{id}, version: extendedVersion, good: map[string]bool{}}
	var public []identity.PublicKey
	for i := range members {
		k.private = append(k.private, identity.KeyFromSeed([32]byte{byte(i)}))
		public = append(public, k.private[i].Public())
	}
	k.ring = identity.NewKeyring(k.id, public)
	return k
}

func (k *keys) Members() (names []string) {
	for i := range k.private {
		names = append(names, fmt.Sprint("m", i))
	}
	return names
}

func (k *keys) Version() int { return k.version }

func (k *keys) MaxMessageBytes() int { return minMessageBytes }

func (k *keys) Verify(member, purpose string, data, signature []byte) bool {
	claim := member + "\x00" + purpose + "\x00" + string(signature) + string(data)
	if !k.good[claim] && k.ring.Verify(must(strconv.Atoi(member[1:])), purpose, data, identity.Signature(signature)) {
		k.good[claim] = true
	}
	return k.good[claim]
}

// member is one member of a world, which does by hand what an Auditor does.
type member struct {
	*registry
	world  *world
	author *author
	disk   kv.Memory
	read   []int // of each stream
	sent   []posted
}

func (m *member) Sign(purpose string, data []byte) []byte {
	signature := m.world.keys.private[m.self].Sign(purpose, m.world.keys.id, data)
	return signature[:]
}

type posted struct {
	data      []byte
	witnesses []int
}

// world gives each message its own random committee, and each member its own order.
type world struct {
	keys      *keys
	rules     *rules
	members   []*member
	random    *rand.Rand
	witnesses int
	now       time.Time
	epoch     uint32
}

func newWorld(members, witnesses int, seed uint64) *world {
	return newWorldOf(relaySpec, members, witnesses, seed)
}

func newWorldOf(spec Spec, members, witnesses int, seed uint64) *world {
	w := &world{keys: newKeys(members, 1), random: rand.New(rand.NewPCG(seed, 0)), witnesses: witnesses, now: time.Unix(0, 0)}
	w.rules = must(newRules(w.keys, spec))
	for i := range members {
		m := &member{world: w, read: make([]int, members)}
		m.open(wire.MemberID(i))
		m.author = must(newAuthor(w.rules, m.self, m, nil))
		w.members = append(w.members, m)
	}
	return w
}

func (m *member) open(self wire.MemberID) {
	w := m.world
	m.registry = must(newRegistry(w.rules, self, &m.disk, w.now))
	m.get = func(source wire.MemberID, seq uint64) ([]byte, error) { return w.members[source].sent[seq-1].data, nil }
}

func (m *member) post(data []byte) {
	w := m.world
	m.sent = append(m.sent, posted{data, w.random.Perm(len(w.members))[:w.witnesses]})
}

// write publishes a segment with the given inputs and some of the inbox, if any.
func (m *member) write(inputs ...string) {
	for _, text := range inputs {
		must(m.author.add(letter{data: []byte(text)}))
	}
	for _, l := range m.nextLetters(m.author.counts, nil) {
		must(m.author.add(l))
	}
	if m.author.count > 0 {
		m.post(m.author.pack(must(m.author.finish())))
	}
}

// receive observes a source's next message, if it has one.
func (m *member) receive(source int) bool {
	stream := m.world.members[source].sent
	if m.read[source] == len(stream) {
		return false
	}
	next := stream[m.read[source]]
	m.read[source]++
	witnessed := slices.Contains(next.witnesses, int(m.self))
	m.now = m.world.now
	m.observe(message{source: wire.MemberID(source), seq: uint64(m.read[source]), data: bytes.Clone(next.data), witnessed: witnessed, epoch: m.world.epoch})
	return true
}

func (m *member) save() { m.disk.Apply(must(m.flush())) }

// crash loses all that was not saved.
func (m *member) crash() {
	m.open(m.self)
	clear(m.read)
}

// settle runs the members from first on until nothing moves. Those before it only
// do what the test makes them.
func (w *world) settle(first int) {
	for moved := true; moved; {
		moved = false
		for _, m := range w.members[first:] {
			before := len(m.sent)
			for _, source := range w.random.Perm(len(w.members)) {
				for m.receive(source) {
					moved = true
				}
			}
			if a, found := m.unspread(); found {
				m.post(m.encodeAccusation(a, m))
			}
			m.write()
			m.save()
			moved = moved || len(m.sent) > before
		}
	}
}

func newRules(cluster roster, spec Spec) (*rules, error) {
	return buildRules(cluster, spec), checkSetup(cluster, spec)
}
