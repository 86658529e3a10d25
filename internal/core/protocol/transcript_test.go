package protocol

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// TestTranscripts plays the scripts in testdata. Members are named S (the
// source), A, B, C and so on, and a value is any word. One that ends in * carries
// a secret.
//
//	init n=4 f=1 real=AB [k=2 W=ABC V=SABC] [rounds=1]   without W, Bracha's protocol
//	run                                                  followed by lines such as these:
//	  S -> A NOTIFY m        also any vote, RECOVER-*, REPLY, HEADER and BODY
//	  BC -> A ECHO m         several senders, or several receivers
//	  B -> A DIGESTS m       f+1 members have named m in catch-up
//	  A timeout              also expire, convict, pause, resume, resend, restart, wants
//
// The test speaks for the members that are not real. A real member's vote
// arrives only if it was sent.
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		var s *stage
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			if d.Cmd == "init" {
				s = newStage(t, d)
				return ""
			}
			s.output.Reset()
			for line := range strings.Lines(d.Input) {
				s.play(strings.Fields(line))
			}
			if s.output.Len() == 0 {
				return "nothing"
			}
			return s.output.String()
		})
	})
}

const memberNames = "SABCDEFGHI"

var testClusterID = [32]byte{1}

type stage struct {
	t         *testing.T
	rules     map[rune]*Rules
	committee *witness.Committee
	instances map[rune]*Instance
	records   map[rune][]byte
	names     map[wire.Digest]string
	sent      map[string]bool
	delivered map[rune]string
	output    strings.Builder
}

func memberID(name rune) wire.MemberID { return wire.MemberID(strings.IndexRune(memberNames, name)) }

func newStage(t *testing.T, d *datadriven.TestData) *stage {
	var n, f, k, rounds int
	var real, w, v string
	d.ScanArgs(t, "n", &n)
	d.ScanArgs(t, "f", &f)
	d.ScanArgs(t, "real", &real)
	s := &stage{
		t: t, rules: map[rune]*Rules{}, instances: map[rune]*Instance{}, records: map[rune][]byte{},
		names: map[wire.Digest]string{}, sent: map[string]bool{}, delivered: map[rune]string{},
	}
	if d.MaybeScanArgs(t, "W", &w) {
		d.ScanArgs(t, "k", &k)
		d.ScanArgs(t, "V", &v)
		s.committee = &witness.Committee{W: setOf(n, w), V: setOf(n, v)}
	}
	d.MaybeScanArgs(t, "rounds", &rounds)
	for _, name := range real {
		s.rules[name] = &Rules{Self: memberID(name), Members: n, Faults: f, Threshold: k, OneRound: rounds == 1}
	}
	return s
}

func setOf(n int, names string) bitset.Set {
	set := bitset.New(n)
	for _, name := range names {
		set.Add(int(memberID(name)))
	}
	return set
}

func (s *stage) play(words []string) {
	if words[1] != "->" {
		for _, member := range words[0] {
			s.event(member, words[1])
		}
		return
	}
	for _, to := range words[2] {
		for _, from := range words[0] {
			if from != to {
				s.message(from, to, words[3], strings.Join(words[4:], ""))
			}
		}
	}
}

func (s *stage) event(member rune, what string) {
	in, out := s.instances[member], new(Outbox)
	switch what {
	case "timeout":
		in.Timeout(out)
	case "expire":
		in.Expire()
	case "convict":
		in.Convict()
	case "pause":
		in.Pause()
	case "resume":
		in.Resume(out)
	case "resend":
		in.Resend(out)
	case "wants":
		fmt.Fprintf(&s.output, "%c wants %s\n", member, s.nameOf(in.Wants()))
	case "restart":
		restored, err := Restore(s.rules[member], s.committee, testClusterID, s.records[member])
		if err != nil {
			s.t.Fatal(err)
		}
		s.instances[member] = restored
	default:
		s.t.Fatalf("unknown event %q", what)
	}
	s.report(member, out)
}

func (s *stage) value(name string) (*wire.Header, wire.Digest) {
	header := &wire.Header{Number: 1}
	copy(header.BodyHash[:], name)
	if strings.HasSuffix(name, "*") {
		header.Commitment = new(wire.Commitment)
	}
	digest := header.Digest(testClusterID)
	s.names[digest] = name
	return header, digest
}

func (s *stage) nameOf(v *Value) string {
	if v == nil {
		return "nothing"
	}
	return s.names[v.Digest]
}

func (s *stage) message(from, to rune, kindName, valueName string) {
	kind := wire.Kind(1)
	for kind.String() != kindName {
		if kind++; !kind.Valid() {
			s.t.Fatalf("unknown kind %q", kindName)
		}
	}
	said := strings.TrimSpace(fmt.Sprintf("%c: %v %s", from, kind, valueName))
	if s.rules[from] != nil && kind != wire.KindBody && !s.sent[said] {
		fmt.Fprintf(&s.output, "(never sent: %s)\n", said)
		return
	}
	header, digest := s.value(valueName)
	if !kind.HasHeader() && kind != wire.KindDigests {
		header = nil
	}
	if s.instances[to] == nil {
		s.instances[to] = New(s.rules[to], s.committee, header, digest)
	}
	in, out := s.instances[to], new(Outbox)
	switch kind {
	case wire.KindHeader:
	case wire.KindDigests:
		in.Vouch(out, header, digest)
	case wire.KindNotify:
		in.Notify(out, header, digest, wire.Contents{}, nil)
	case wire.KindBody:
		if !in.Body(out, digest, wire.Contents{}) {
			fmt.Fprintf(&s.output, "%c turns down the body of %s\n", to, valueName)
		}
	default:
		if in.Receive(out, memberID(from), kind, digest, header) == NeedsHeader {
			fmt.Fprintf(&s.output, "%c needs the header of %s\n", to, valueName)
		}
	}
	s.report(to, out)
}

func (s *stage) report(member rune, out *Outbox) {
	in := s.instances[member]
	if out.Changed {
		s.records[member] = in.Record()
	}
	for _, vote := range out.Votes {
		said := fmt.Sprintf("%c: %v", member, vote.Kind)
		if vote.Value != nil {
			said += " " + s.nameOf(vote.Value)
		}
		s.sent[said] = true
		audience := [...]string{Everyone: "all", Witnesses: "V", OnePeer: memberNames[vote.Peer : vote.Peer+1]}[vote.Audience]
		fmt.Fprintf(&s.output, "%s to %s\n", said, audience)
	}
	if v := in.Delivered(); v != nil && s.delivered[member] == "" {
		for other, theirs := range s.delivered {
			if theirs != s.nameOf(v) {
				s.t.Errorf("consistency is broken: %c delivered %s, and %c delivers %s", other, theirs, member, s.nameOf(v))
			}
		}
		s.delivered[member] = s.nameOf(v)
		fmt.Fprintf(&s.output, "%c delivers %s (%v)\n", member, s.nameOf(v), in.Path())
	}
}

// TestCounterexampleKeepsConsistency plays that script to its end, whatever its
// steps print, so that only a broken property can fail it.
func TestCounterexampleKeepsConsistency(t *testing.T) {
	var s *stage
	datadriven.RunTest(t, "testdata/counterexample", func(t *testing.T, d *datadriven.TestData) string {
		if d.Cmd == "init" {
			s = newStage(t, d)
		}
		for line := range strings.Lines(d.Input) {
			s.play(strings.Fields(line))
		}
		return d.Expected
	})
	if len(s.delivered) != 3 {
		t.Errorf("only these delivered: %q", s.delivered)
	}
}
