package protocol

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

var searches = flag.String("search", "4/2/-,4/1/-,4/1/SAB", `what to search, as members/rounds/W, such as "4/2/SAB,6/1/ABC"; a W of "-" is no witnesses`)

// TestExhaustiveSearch visits every state of one instance of the real rules, at
// f=1, with a faulty source that signs two values and may say anything.
//
// A member's state is its Record. Each move restores it from that, as after a
// crash, and then feeds it any of the messages that exist, until the Record
// changes. Forgetting peers' votes loses no run, since they can all come
// again, and it lets the source vote both ways. No rule reads two kinds of vote
// at once, REPLY aside, so the kinds are fed apart.
func TestExhaustiveSearch(t *testing.T) {
	for name := range strings.SplitSeq(*searches, ",") {
		s := newSearch(t, name)
		states, delivering := s.run(t)
		t.Logf("%s: %d states, %d of them with a delivery", name, states, delivering)
		if delivering == 0 {
			t.Error("nothing was ever delivered")
		}
	}
}

type search struct {
	rules     Rules
	committee *witness.Committee
	locals    []local
	ids       map[string]int32
	shapes    map[string]int32
	moves     map[moveKey][]int32
}

func newSearch(t *testing.T, name string) *search {
	var members, rounds int
	var w string
	if _, err := fmt.Sscanf(name, "%d/%d/%s", &members, &rounds, &w); err != nil || members < 4 || members > maxCorrect+1 {
		t.Fatalf("cannot search %q: %v", name, err)
	}
	s := &search{
		rules: Rules{Members: members, Faults: 1, OneRound: rounds == 1},
		ids:   map[string]int32{}, shapes: map[string]int32{}, moves: map[moveKey][]int32{},
	}
	if w != "-" {
		s.rules.Threshold = 2 // so a committee is good if it has a second member beside the source
		s.committee = &witness.Committee{W: setOf(members, w), V: setOf(members, w)}
	}
	return s
}

// local is one correct member's stored state.
type local struct {
	self      wire.MemberID
	record    []byte
	said      []input
	delivered string
	// shape is the same for members that differ in their names only.
	shape int32
}

const maxCorrect = 5

// global holds the state of each correct member.
type global []int32

// shape is the same for states that differ only in who is who.
type shape [maxCorrect]int32

func (s *search) shapeOf(g global) (sorted shape) {
	for member, id := range g {
		sorted[member] = s.locals[id].shape
	}
	slices.Sort(sorted[:])
	return sorted
}

type input struct {
	from  wire.MemberID
	kind  wire.Kind
	value int
}

type moveKey struct {
	from   int32
	inputs string
}

var searchValues = func() (values [2]Value) {
	for i := range values {
		header := &wire.Header{Number: 1, BodyHash: wire.Digest{byte(i)}}
		values[i] = Value{Header: header, Digest: header.Digest(testClusterID)}
	}
	return values
}()

func valueIndex(v *Value) int {
	if v != nil && v.Digest == searchValues[1].Digest {
		return 1
	}
	return 0
}

func (s *search) rulesOf(self wire.MemberID) *Rules {
	rules := s.rules
	rules.Self = self
	return &rules
}

func (s *search) intern(in *Instance) int32 {
	in.decidedBy = Recovered // the path is only a statistic
	self, record := in.rules.Self, in.Record()
	key := string(append(record, byte(self)))
	if id, known := s.ids[key]; known {
		return id
	}
	nameless := fmt.Sprint(string(record), in.isWitness())
	if s.shapes[nameless] == 0 {
		s.shapes[nameless] = int32(len(s.shapes) + 1)
	}
	l, out := local{self: self, record: record, shape: s.shapes[nameless]}, new(Outbox)
	in.Resend(out)
	if v := in.Delivered(); v != nil {
		l.delivered, out.Votes = "mx"[valueIndex(v):][:1], append(out.Votes, Vote{Kind: wire.KindReply, Value: v})
	}
	for _, vote := range out.Votes {
		l.said = append(l.said, input{self, vote.Kind, valueIndex(vote.Value)})
	}
	s.ids[key], s.locals = int32(len(s.locals)), append(s.locals, l)
	return s.ids[key]
}

func (s *search) restore(id int32) *Instance {
	in, err := Restore(s.rulesOf(s.locals[id].self), s.committee, testClusterID, s.locals[id].record)
	if err != nil {
		panic(err)
	}
	return in
}

func (i input) feed(in *Instance) (changed bool) {
	out, v := new(Outbox), searchValues[i.value]
	switch i.kind {
	case 0:
		in.Timeout(out)
	case wire.KindNotify:
		in.Notify(out, v.Header, v.Digest, wire.Contents{}, nil)
	case wire.KindBody:
		in.Body(out, v.Digest, wire.Contents{})
	default:
		in.Receive(out, i.from, i.kind, v.Digest, v.Header)
	}
	return out.Changed
}

var kindsFedTogether = [][]wire.Kind{
	{0, wire.KindNotify}, {wire.KindEcho}, {wire.KindWitnessReady}, {wire.KindReady}, {wire.KindValidate},
	{wire.KindRecoverNone, wire.KindRecoverEcho, wire.KindRecoverReady, wire.KindReply},
	{wire.KindFallbackEcho, wire.KindReply}, {wire.KindFallbackReady, wire.KindReply},
}

// next returns the states that a member can reach in one move.
func (s *search) next(g global, member int, kinds []wire.Kind) []int32 {
	inputs, key := make([]input, 0, 16), make([]byte, 0, 32)
	for other, id := range g {
		for _, said := range s.locals[id].said {
			if other != member && slices.Contains(kinds, said.kind) {
				inputs, key = append(inputs, said), append(key, byte(said.from), byte(said.kind), byte(said.value))
			}
		}
	}
	move := moveKey{g[member], string(append(key, byte(kinds[0])))}
	reached, known := s.moves[move]
	if known {
		return reached
	}
	for _, kind := range append(slices.Clone(kinds), wire.KindBody) {
		inputs = append(inputs, input{0, kind, 0}, input{0, kind, 1})
	}
	start := s.restore(g[member])
	start.expired = false // a member that has not crashed believes its witnesses
	reached = s.feedSubsets(start, inputs, nil)
	slices.Sort(reached)
	s.moves[move] = slices.Compact(reached)
	return s.moves[move]
}

// feedSubsets adds the states that some of the inputs lead to. Until a rule fires
// they are only tallied, so their order does not matter.
func (s *search) feedSubsets(before *Instance, inputs []input, reached []int32) []int32 {
	for at, i := range inputs {
		switch {
		case i.kind == wire.KindBody && before.Wants() == nil:
			continue
		case i.kind > wire.KindNotify && i.kind != wire.KindBody:
			if p := phaseOf(i.kind); before.delivered || !before.hears(i.from, p) || before.voted.Has(before.bit(p, i.from)) {
				continue
			}
		}
		if in := before.clone(); i.feed(in) {
			reached = append(reached, s.intern(in))
		} else {
			reached = s.feedSubsets(in, inputs[at+1:], reached)
		}
	}
	return reached
}

func (s *search) run(t *testing.T) (states, delivering int) {
	start := make(global, s.rules.Members-1)
	for member := range start {
		start[member] = s.intern(New(s.rulesOf(wire.MemberID(member+1)), s.committee, searchValues[0].Header, searchValues[0].Digest))
	}
	closing := newClosingSearch(s)
	parents := map[shape]global{s.shapeOf(start): nil}
	total, closes := true, true // each is reported once, and hides no other
	for pending := []global{start}; len(pending) > 0; pending = pending[1:] {
		g := pending[0]
		if delivered := s.delivered(g); delivered != "" {
			if delivering++; strings.Contains(delivered, "m") && strings.Contains(delivered, "x") {
				t.Fatalf("the search has broken consistency:\n%s", s.story(parents, g))
			}
			if total && len(delivered) < len(g) && !s.allDeliverUnaided(slices.Clone(g)) {
				total = false
				t.Errorf("the search has broken totality:\n%s", s.story(parents, g))
			}
		}
		if closes {
			if flaw := closing.flawIn(g); flaw != "" {
				closes = false
				t.Errorf("the search has broken the closing rule: %s, after\n%s", flaw, s.story(parents, g))
			}
		}
		for member := range g {
			for _, kinds := range kindsFedTogether {
				for _, id := range s.next(g, member, kinds) {
					after := append(make(global, 0, maxCorrect), g...)
					after[member] = id
					if _, seen := parents[s.shapeOf(after)]; !seen {
						parents[s.shapeOf(after)], pending = g, append(pending, slices.Clone(after))
					}
				}
			}
		}
	}
	if closes && len(closing.weakened) > 0 {
		t.Errorf("with one denial fewer, as in %+v, the search finds no lost delivery", closing.weakened)
	}
	return len(parents), delivering
}

// delivered has a letter for each delivery.
func (s *search) delivered(g global) (values string) {
	for _, id := range g {
		values += s.locals[id].delivered
	}
	return values
}

// allDeliverUnaided plays on from g at its worst: all have just crashed, and the
// source is convicted and says no more. Only a member that has voted is sure to
// have a header, and so a timer. The rest get one from whoever sends RECOVER, or by
// catch-up.
func (s *search) allDeliverUnaided(g global) bool {
	for moved := true; moved; {
		moved = false
		var heard []input
		awake, delivered, held := false, 0, [2]bool{}
		for _, id := range g {
			heard, delivered = append(heard, s.locals[id].said...), delivered+len(s.locals[id].delivered)
			for _, v := range RecordedValues(testClusterID, s.locals[id].record) {
				held[valueIndex(v)] = held[valueIndex(v)] || v.HasBody
			}
		}
		for _, said := range heard {
			awake = awake || delivered > 1 || phaseOf(said.kind) == recovery
		}
		for member, id := range g {
			if l := s.locals[id]; l.delivered == "" && (awake || len(l.said) > 0) {
				g[member] = s.intern(playOn(s.restore(id), heard, held))
				moved = moved || g[member] != id
			}
		}
	}
	return len(s.delivered(g)) == len(g)
}

func playOn(in *Instance, heard []input, held [2]bool) *Instance {
	in.Convict()
	input{}.feed(in)
	for _, said := range heard {
		if said.from != in.rules.Self {
			said.feed(in)
		}
	}
	if v := in.Wants(); v != nil && held[valueIndex(v)] {
		input{kind: wire.KindBody, value: valueIndex(v)}.feed(in)
	}
	return in
}

// story tells how the search came to g.
func (s *search) story(parents map[shape]global, g global) (story string) {
	for parent := parents[s.shapeOf(g)]; parent != nil; g, parent = parent, parents[s.shapeOf(parent)] {
		for member, id := range g {
			for _, said := range s.locals[id].said {
				if !slices.Contains(s.locals[parent[member]].said, said) {
					story = fmt.Sprintf("%c: %v %c\n", memberNames[said.from], said.kind, "mx"[said.value]) + story
				}
			}
		}
	}
	return story
}

// clone returns an independent copy, for exploring what could happen next.
func (in *Instance) clone() *Instance {
	clone := *in
	clone.voted = slices.Clone(in.voted)
	clone.values = make([]*Value, len(in.values))
	for i, v := range in.values {
		copied := *v
		clone.values[i] = &copied
	}
	twin := func(v *Value) *Value {
		if v == nil {
			return nil
		}
		return clone.values[slices.Index(in.values, v)]
	}
	for p, v := range in.own {
		clone.own[p] = twin(v)
	}
	clone.claimed, clone.decided = twin(in.claimed), twin(in.decided)
	return &clone
}
