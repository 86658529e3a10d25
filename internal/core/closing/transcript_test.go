package closing

import (
	"fmt"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Each transcript is what member 3 of 4 hears, and after "=>" all that it then says.
// "1x" is the decision x in round 1. Votes and wishes end with their senders, and a
// proposal may end with the lock that it rests on.
var transcripts = map[string]string{
	"a round that goes well": `
		propose 0x
		back => prepare 0x
		prepare 0x 0
		prepare 0x 1 => commit 0x
		commit 0x 0
		commit 0x 1 => decided x`,
	"a member counts once, and only for what it signed": `
		propose 0x
		back => prepare 0x
		prepare 0x 00
		prepare 0y 1
		prepare 0x 1
		prepare 1x 2`,
	"only a round's first proposal is looked at": `
		propose 0x
		propose 0y
		back => prepare 0x
		back`,
	"a restart does not free a second PREPARE": `
		propose 0x
		back => prepare 0x
		restart
		propose 0y
		back`,
	"COMMITs of different rounds do not add up": `
		propose 0x
		commit 0x 01
		commit 1x 2`,
	"the faulty alone start no round": `
		wish 9 0
		wish 1 1 => wish 1
		propose 1x
		back => prepare 1x`,
	"a member that times out alone goes on voting": `
		timeout => wish 1
		wish 1 0
		propose 0x
		back => prepare 0x`,
	"a proposal may come ahead of its round": `
		propose 1y
		back
		wish 1 01 => wish 1
		back => prepare 1y`,
	"a COMMIT binds, through a restart": `
		propose 0x
		prepare 0x 012 => prepare 0x, commit 0x
		wish 1 01 => lock 0x, wish 1, lock 0x
		restart
		propose 1y
		back`,
	"an older lock frees nobody": `
		wish 1 01 => wish 1
		lock 1x => commit 1x
		wish 2 01 => lock 1x, wish 2, lock 1x
		propose 2y 0y
		back`,
	"a later lock frees it": `
		lock 0x => commit 0x
		wish 2 01 => lock 0x, wish 2, lock 0x
		propose 2y 1y => prepare 2y`,
	"a lock that it has only seen does not bind": `
		wish 2 01 => wish 2
		lock 1y
		propose 2x 0x => prepare 2x`,
	"a lock of a round that it has left draws no COMMIT": `
		wish 1 01 => wish 1
		lock 0x`,
	"a leader proposes the latest lock": `
		wish 3 01 => wish 3
		lock 2y
		lock 1x
		lead x => propose 3y, prepare 3y`,
	"a lock needs a quorum": `
		thinlock 0x => refused
		wish 2 01 => wish 2
		lock 1y
		propose 2x 0y => refused`,
}

func TestTranscripts(t *testing.T) {
	for name, transcript := range transcripts {
		t.Run(name, func(t *testing.T) {
			v := newRig(t, 4).voter(3)
			for line := range strings.Lines(strings.TrimSpace(transcript)) {
				command, want, _ := strings.Cut(line, "=>")
				if got := v.obey(append(strings.Fields(command), "", "")); got != strings.TrimSpace(want) {
					t.Fatalf("on %q it says %q", strings.TrimSpace(line), got)
				}
			}
		})
	}
}

func ballotIn(word string) (round uint32, name string) {
	_, _ = fmt.Sscanf(word, "%d%s", &round, &name) // a wish has no name
	return round, name
}

func (v *voter) obey(words []string) string {
	r := v.rig
	round, name := ballotIn(words[1])
	var said []Message
	var refusal error
	hear := func(from wire.MemberID, m Message) {
		decoded, err := Decode(Encode(m))
		if err != nil || Check(r.cluster, 32, from, decoded) != nil {
			r.t.Fatalf("%v does not pass: %v", words, err)
		}
		sends, err := v.receive(from, decoded)
		said, refusal = append(said, sends...), err
	}
	switch words[0] {
	case "back":
		said = v.do(v.Back)
	case "timeout":
		said = v.do(v.Timeout)
	case "restart":
		said = v.restart()
	case "lead":
		said = v.do(func(out *Outbox) { refusal = v.Propose(out, r.decisions[words[1]], nil) })
	case "lock":
		hear(0, r.lock(round, name, 0, 1, 2))
	case "thinlock":
		hear(0, r.lock(round, name, 0, 1))
	case "propose":
		var l *Lock
		if locked, name := ballotIn(words[2]); name != "" {
			l = r.lock(locked, name, 0, 1, 2)
		}
		hear(Leader(r.cluster, round), r.proposal(round, name, l))
	default:
		for _, digit := range words[2] {
			if from := wire.MemberID(digit - '0'); words[0] == "wish" {
				hear(from, &Wish{round})
			} else {
				hear(from, r.vote(from, words[0] == "commit", round, name))
			}
		}
	}
	switch {
	case refusal != nil:
		return "refused"
	case v.decided() != "":
		return "decided " + v.decided()
	}
	return r.describe(said)
}
