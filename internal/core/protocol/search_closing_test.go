package protocol

import (
	"fmt"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// closingSearch puts the closing rule to each state of the exhaustive search, as if
// every correct member sealed there. One that seals later is met in a later state.
type closingSearch struct {
	*search
	rule Closing
	// weakened holds rules with one denial fewer, until each has lost a delivery.
	weakened []Closing
	// verdicts is by what the correct members claim.
	verdicts map[string]*verdicts
	claims   map[int32]string
}

// verdicts is what any of the correct statements show, with any claim of the faulty member.
type verdicts struct {
	// loses says, for each rule, which values a verdict leaves out.
	loses map[Closing][2]bool
	// owed is the value that the correct statements leave no choice but to keep, or -1.
	owed int
	flaw string
}

var unsignedDigest = wire.Digest{0xff}

// anyClaims lists all that a member can say of the two values, and of one that nobody signed.
var anyClaims = func() [][]Claim {
	all := [][]Claim{nil}
	for _, digest := range []wire.Digest{searchValues[0].Digest, searchValues[1].Digest, unsignedDigest} {
		for _, before := range all {
			for _, claim := range []Claim{{digest, true, false}, {digest, false, true}, {digest, true, true}} {
				all = append(all, append(slices.Clip(before), claim))
			}
		}
	}
	return all
}()

func newClosingSearch(s *search) *closingSearch {
	c := &closingSearch{search: s, rule: s.rules.Closing(), verdicts: map[string]*verdicts{}, claims: map[int32]string{}}
	fewerReadies, fewerEchoes := c.rule, c.rule
	fewerReadies.readyDenials--
	fewerEchoes.echoDenials--
	if c.weakened = []Closing{fewerReadies}; s.rules.OneRound {
		c.weakened = append(c.weakened, fewerEchoes)
	}
	return c
}

// flawIn says how the rule fails in a state, or is empty.
func (c *closingSearch) flawIn(g global) string {
	found := c.verdictsOn(g)
	if found.flaw != "" {
		return found.flaw
	}
	if found.owed >= 0 && !slices.ContainsFunc(g, func(id int32) bool { return c.holds(id, found.owed) }) {
		return "it must keep a value whose body no correct member holds"
	}
	for value := range searchValues {
		loses := func(rule Closing) bool { return found.loses[rule][value] }
		if (!loses(c.rule) && !slices.ContainsFunc(c.weakened, loses)) || !c.deliverable(g, value) {
			continue
		}
		if loses(c.rule) {
			return "it rules out a value that can be delivered"
		}
		c.weakened = slices.DeleteFunc(c.weakened, loses)
	}
	return ""
}

func (c *closingSearch) holds(id int32, value int) bool {
	return slices.ContainsFunc(RecordedValues(testClusterID, c.locals[id].record), func(v *Value) bool { return v.HasBody && valueIndex(v) == value })
}

// deliverable reports whether a sealed member can come to deliver a value, with all
// the help that the source can give.
func (c *closingSearch) deliverable(g global, value int) bool {
	var inputs []input
	for _, id := range g {
		for _, said := range c.locals[id].said {
			if said.value == value {
				inputs = append(inputs, said)
			}
		}
	}
	for kind := wire.KindEcho; kind <= wire.KindReply; kind++ {
		inputs = append(inputs, input{0, kind, value})
	}
	inputs = append(inputs, input{0, wire.KindBody, value})
	return slices.ContainsFunc(g, func(id int32) bool {
		in := c.restore(id)
		in.expired, in.rules.Sealed = false, true
		for _, i := range inputs {
			if i.from != in.rules.Self {
				i.feed(in)
			}
		}
		return in.decided != nil && valueIndex(in.decided) == value
	})
}

func (c *closingSearch) verdictsOn(g global) *verdicts {
	var key string
	for _, id := range g {
		if c.claims[id] == "" {
			for _, claim := range c.restore(id).Claims() {
				c.claims[id] += fmt.Sprint(claim.Digest == searchValues[0].Digest, claim.Echo, claim.Ready, ",")
			}
			c.claims[id] += ";"
		}
		key += c.claims[id]
	}
	if c.verdicts[key] == nil {
		var correct [][]Claim
		for _, id := range g {
			correct = append(correct, c.restore(id).Claims())
		}
		c.verdicts[key] = c.judge(correct)
	}
	return c.verdicts[key]
}

func tallyOf(statements ...[]Claim) *Tally {
	tally := new(Tally)
	for _, claims := range statements {
		tally.Hear(claims)
	}
	return tally
}

func (c *closingSearch) judge(correct [][]Claim) *verdicts {
	found, alone := &verdicts{loses: map[Closing][2]bool{}, owed: -1}, tallyOf(correct...)
	kept, keeps := c.rule.Kept(alone)
	drops := c.rule.Drops(alone)
	if !drops && !keeps {
		found.flaw = "the correct members' statements do not decide"
	} else if !drops {
		found.owed = valueIndex(&Value{Digest: kept})
	}
	for _, lie := range anyClaims {
		if all := tallyOf(append(slices.Clip(correct), lie)...); (drops && !c.rule.Drops(all)) || (keeps && !c.rule.Keeps(all, kept)) {
			found.flaw = "a false statement takes a verdict back"
		}
		for subset := range 1 << len(correct) {
			tally := tallyOf(lie)
			for member, claims := range correct {
				if subset>>member&1 == 1 {
					tally.Hear(claims)
				}
			}
			c.noteLosses(found, tally)
		}
	}
	return found
}

func (c *closingSearch) noteLosses(found *verdicts, tally *Tally) {
	if c.rule.Keeps(tally, unsignedDigest) {
		found.flaw = "it keeps a value that the source never signed"
	}
	for _, rule := range append(slices.Clip(c.weakened), c.rule) {
		loses := found.loses[rule]
		for value := range loses {
			loses[value] = loses[value] || rule.Drops(tally) || rule.Keeps(tally, searchValues[1-value].Digest)
		}
		found.loses[rule] = loses
	}
}

// The search has f=1. This is the arithmetic at every size.
func TestClosingThresholdsAreTightAndWithinReachOfTheCorrect(t *testing.T) {
	for members := 1; members <= 100; members++ {
		for faults := 0; 3*faults < members; faults++ {
			r := Rules{Members: members, Faults: faults, OneRound: true}
			c := r.Closing()
			// All may vote but the correct among those who deny it.
			readies, echoes := members-(c.readyDenials-faults), members-(c.echoDenials-faults)
			if readies != r.Quorum()-1 || echoes != r.WideQuorum()-1 || max(c.readyDenials, c.echoDenials) > members-faults {
				t.Fatalf("n=%d, f=%d: %+v leaves %d READYs and %d ECHOs", members, faults, c, readies, echoes)
			}
		}
	}
}
