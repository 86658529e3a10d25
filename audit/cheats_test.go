package audit

import "crypto/sha256"

// cheat makes a dishonest log. Its author has written one honest segment, and the
// letter is one from m1 that it has yet to take.
type cheat struct {
	want Fault
	play func(a *author, l letter) *segment
}

// forge signs the author's draft, after a change to its steps, with no check.
func forge(a *author, change func(steps []step)) *segment {
	s := a.draft
	steps, _ := a.readSteps(s.body)
	change(steps)
	s.body, s.end = nil, sha256.Sum256(must(a.checkpoint()))
	for i := range steps {
		s.body = steps[i].append(s.body)
	}
	a.seal(&s, a.signer)
	return &s
}

func withSteps(change func(a *author, steps []step)) func(*author, letter) *segment {
	return func(a *author, l letter) *segment {
		must(a.add(l))
		must(a.add(letter{data: []byte("m2 hello")}))
		return forge(a, func(steps []step) { change(a, steps) })
	}
}

func withHead(change func(s *segment)) func(*author, letter) *segment {
	return func(a *author, l letter) *segment {
		must(a.add(l))
		s := forge(a, func([]step) {})
		change(s)
		a.seal(s, a.signer)
		return s
	}
}

var cheats = map[string]cheat{
	"a changed output":   {WrongOutput, withSteps(func(_ *author, s []step) { s[0].outputs[0].data = []byte("99") })},
	"a withheld output":  {WrongOutput, withSteps(func(_ *author, s []step) { s[1].outputs = s[1].outputs[:1] })},
	"an unsigned output": {WrongOutput, withSteps(func(_ *author, s []step) { s[1].outputs[1].signature[0]++ })},
	"a misnumbered output": {WrongOutput, withSteps(func(a *author, s []step) {
		out := &s[1].outputs[1]
		out.number++
		out.signature = a.sign(a.signer, forLetter, out.statement("m0", "m2"))
	})},
	"a changed input":        {InventedInput, withSteps(func(_ *author, s []step) { s[0].input.data = []byte("other") })},
	"another sender":         {InventedInput, withSteps(func(_ *author, s []step) { s[0].input.peer = "m3" })},
	"a sender of no cluster": {InventedInput, withSteps(func(_ *author, s []step) { s[1].input.peer = "bank" })},
	"an input taken twice": {InventedInput, func(a *author, l letter) *segment {
		must(a.add(l))
		must(a.add(l))
		return forge(a, func([]step) {})
	}},
	"a false end": {FalseCheckpoint, withHead(func(s *segment) { s.end[0]++ })},
	"a false start": {FalseCheckpoint, func(a *author, l letter) *segment {
		a.machine.(*relay).count = 1000
		a.draft.checkpoint = must(a.checkpoint())
		must(a.add(l))
		return must(a.finish())
	}},
	"a second first segment": {ForkedLog, withHead(func(s *segment) { s.number = 1 })},
	"another past":           {ForkedLog, withHead(func(s *segment) { s.previous[0]++ })},
	"unreadable steps":       {MalformedSegment, withHead(func(s *segment) { s.body = append(s.body, 0xff) })},
}
