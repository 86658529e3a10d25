package closing

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// rig is a cluster, and two ways to end its epoch, which are called x and y.
type rig struct {
	t         *testing.T
	cluster   *cluster.Cluster
	keys      []*identity.PrivateKey
	decisions map[string]cluster.Decision
	ids       map[string][32]byte
}

func newRig(t *testing.T, members int) *rig {
	params := cluster.Params{Faults: cluster.MaxFaults(members), Protocol: cluster.Bracha}
	c, keys, err := cluster.Synthetic(members, params, 1)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t, c, keys, map[string]cluster.Decision{}, map[string][32]byte{}}
	for i, name := range []string{"x", "y"} {
		d := cluster.Decision{EndsID: c.EpochID(), Change: c.NewCheckpoint(), Cut: make(cluster.Cut, members)}
		d.Cut[0].Length = uint64(i)
		next, err := c.After(&d)
		if err != nil {
			t.Fatal(err)
		}
		r.decisions[name], r.ids[name] = d, next.EpochID()
	}
	return r
}

func (r *rig) nameOf(id [32]byte) string {
	if id == r.ids["x"] {
		return "x"
	}
	return "y"
}

func (r *rig) decisionName(d cluster.Decision) string { return "xy"[d.Cut[0].Length:][:1] }

func (r *rig) vote(member wire.MemberID, commit bool, round uint32, name string) *Vote {
	return (&Vote{Commit: commit, Round: round, Next: r.ids[name]}).Sign(r.cluster, r.keys[member])
}

func (r *rig) lock(round uint32, name string, signers ...wire.MemberID) *Lock {
	l := &Lock{Round: round, Decision: r.decisions[name]}
	for _, member := range signers {
		l.Prepares = append(l.Prepares, cluster.Signature{Member: member, Signature: r.vote(member, false, round, name).Signature})
	}
	return l
}

// proposal rests on a lock, unless that is nil.
func (r *rig) proposal(round uint32, name string, l *Lock) *Proposal {
	p := &Proposal{Round: round, Decision: r.decisions[name]}
	if l != nil {
		p.Locked, p.Prepares = l.Round, l.Prepares
	}
	return p
}

func (r *rig) describe(sends []Message) string {
	var words []string
	for _, m := range sends {
		switch m := m.(type) {
		case *Proposal:
			words = append(words, fmt.Sprint("propose ", m.Round, r.decisionName(m.Decision)))
		case *Vote:
			words = append(words, fmt.Sprint(map[bool]string{false: "prepare ", true: "commit "}[m.Commit], m.Round, r.nameOf(m.Next)))
		case *Wish:
			words = append(words, fmt.Sprint("wish ", m.Round))
		case *Lock:
			words = append(words, fmt.Sprint("lock ", m.Round, r.decisionName(m.Decision)))
		}
	}
	return strings.Join(words, ", ")
}

// voter is a correct member, which stores its record as the engine does.
type voter struct {
	*Agreement
	rig    *rig
	stored []byte
}

func (r *rig) voter(self wire.MemberID) *voter {
	v := &voter{Agreement: NewAgreement(r.cluster, self, r.keys[self]), rig: r}
	v.do(v.Join)
	return v
}

func (v *voter) do(input func(*Outbox)) []Message {
	var out Outbox
	if input(&out); out.Changed {
		v.stored = v.Record()
	}
	return out.Sends
}

func (v *voter) receive(from wire.MemberID, m Message) (sends []Message, err error) {
	sends = v.do(func(out *Outbox) {
		switch m := m.(type) {
		case *Proposal:
			err = v.OnProposal(out, m)
		case *Vote:
			v.OnVote(out, from, m)
		case *Wish:
			v.OnWish(out, from, m)
		case *Lock:
			err = v.OnLock(out, m)
		}
	})
	return sends, err
}

func (v *voter) restart() []Message {
	v.Agreement = NewAgreement(v.cluster, v.self, v.key)
	if v.stored != nil {
		if err := v.Restore(slices.Clone(v.stored)); err != nil {
			v.rig.t.Fatal(err)
		}
	}
	return v.do(v.Join)
}

// decided names the decision, or is empty.
func (v *voter) decided() string {
	cert, next := v.Decided()
	if cert == nil {
		return ""
	}
	return v.rig.nameOf(next.EpochID())
}
