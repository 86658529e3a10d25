package closing

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// PrepareDomain is the tag under which members sign a PREPARE's ballot.
const PrepareDomain = "prepare"

// The first byte of each message. They are stored too.
const (
	dueKind = iota + 1
	statementKind
	proposalKind
	voteKind
	wishKind
	lockKind
	askKind
)

// Message is a *Due, *Statement, *Proposal, *Vote, *Wish, *Lock or *Ask.
type Message interface{ append(dst []byte) []byte }

// Due passes on a change that a quorum has signed.
type Due struct{ Change cluster.Change }

// Proposal is a leader's word for how the epoch should end.
type Proposal struct {
	Round    uint32
	Decision cluster.Decision
	// Grounds names the statements that bear the cut out.
	Grounds []Ground
	// Prepares, unless empty, show that the decision was locked in round Locked.
	Locked   uint32
	Prepares []cluster.Signature
}

func (p *Proposal) lock() *Lock {
	if len(p.Prepares) == 0 {
		return nil
	}
	return &Lock{Round: p.Locked, Decision: p.Decision, Prepares: p.Prepares}
}

// Ground names a statement.
type Ground struct {
	Author wire.MemberID
	Hash   wire.Digest
}

// Vote is its sender's PREPARE or COMMIT for the epoch whose ID is Next.
type Vote struct {
	Commit    bool
	Round     uint32
	Next      [32]byte
	Signature identity.Signature
}

// Wish says that its sender has given up on the rounds before Round.
type Wish struct{ Round uint32 }

// Lock shows that a quorum has prepared a decision in one round.
type Lock struct {
	Round    uint32
	Decision cluster.Decision
	Prepares []cluster.Signature
}

// Ask requests what its sender has missed.
type Ask struct {
	Change, Proposal bool
	Statements       []wire.MemberID
}

// Sign completes the vote.
func (v *Vote) Sign(c *cluster.Cluster, key *identity.PrivateKey) *Vote {
	v.Signature = key.Sign(v.domain(), c.ID(), cluster.Ballot(v.Round, v.Next))
	return v
}

func (v *Vote) domain() string {
	if v.Commit {
		return cluster.CommitDomain
	}
	return PrepareDomain
}

// Check does the checks of a message that need no state. An error proves its sender
// faulty. Signatures by whole quorums are left until they are needed.
func Check(c *cluster.Cluster, horizon uint64, from wire.MemberID, m Message) error {
	switch m := m.(type) {
	case *Statement:
		return m.check(c, horizon)
	case *Vote:
		if !c.Keyring().Verify(int(from), m.domain(), cluster.Ballot(m.Round, m.Next), m.Signature) {
			return errors.New("its vote has a bad signature")
		}
	case *Proposal:
		if from != Leader(c, m.Round) {
			return errors.New("it proposes in another member's round")
		}
		for i, ground := range m.Grounds {
			if !c.Active(ground.Author) || (i > 0 && ground.Author <= m.Grounds[i-1].Author) {
				return errors.New("the authors of its statements are unknown or out of order")
			}
		}
	}
	return nil
}

// Encode gives the body of a CLOSING frame.
func Encode(m Message) []byte { return m.append(nil) }

func appendRound(dst []byte, round uint32) []byte { return binary.AppendUvarint(dst, uint64(round)) }

func (m *Due) append(dst []byte) []byte { return m.Change.Append(append(dst, dueKind)) }

func (p *Proposal) append(dst []byte) []byte {
	dst = binary.AppendUvarint(p.Decision.Append(appendRound(append(dst, proposalKind), p.Round)), uint64(len(p.Grounds)))
	for _, ground := range p.Grounds {
		dst = append(binary.AppendUvarint(dst, uint64(ground.Author)), ground.Hash[:]...)
	}
	return cluster.AppendSignatures(appendRound(dst, p.Locked), p.Prepares)
}

func (v *Vote) append(dst []byte) []byte {
	dst = appendRound(wire.AppendBool(append(dst, voteKind), v.Commit), v.Round)
	return append(append(dst, v.Next[:]...), v.Signature[:]...)
}

func (w *Wish) append(dst []byte) []byte { return appendRound(append(dst, wishKind), w.Round) }

func (l *Lock) append(dst []byte) []byte {
	return cluster.AppendSignatures(l.Decision.Append(appendRound(append(dst, lockKind), l.Round)), l.Prepares)
}

func (a *Ask) append(dst []byte) []byte {
	dst = binary.AppendUvarint(wire.AppendBool(wire.AppendBool(append(dst, askKind), a.Change), a.Proposal), uint64(len(a.Statements)))
	for _, author := range a.Statements {
		dst = binary.AppendUvarint(dst, uint64(author))
	}
	return dst
}

// Decode reads what Encode wrote. The message shares no memory with it.
func Decode(body []byte) (m Message, err error) {
	d := wire.NewDecoder(body)
	switch d.Byte() {
	case dueKind:
		m = &Due{cluster.ReadChange(d)}
	case statementKind:
		m, err = decodeStatement(d.Rest())
	case proposalKind:
		m = readProposal(d)
	case voteKind:
		m = readVote(d)
	case wishKind:
		m = &Wish{d.Uint32()}
	case lockKind:
		m = &Lock{Round: d.Uint32(), Decision: cluster.ReadDecision(d), Prepares: cluster.ReadSignatures(d)}
	case askKind:
		m = readAsk(d)
	default:
		d.Fail()
	}
	if err != nil || d.Finish() != nil {
		return nil, fmt.Errorf("%w of a message about the epoch's end", wire.ErrMalformed)
	}
	return m, nil
}

func readProposal(d *wire.Decoder) *Proposal {
	p := &Proposal{Round: d.Uint32(), Decision: cluster.ReadDecision(d)}
	for range d.Length(wire.MaxMembers, len(wire.Digest{})) {
		ground := Ground{Author: d.Member()}
		d.Fill(ground.Hash[:])
		p.Grounds = append(p.Grounds, ground)
	}
	p.Locked, p.Prepares = d.Uint32(), cluster.ReadSignatures(d)
	return p
}

func readVote(d *wire.Decoder) *Vote {
	v := &Vote{Commit: d.Bool(), Round: d.Uint32()}
	d.Fill(v.Next[:])
	d.Fill(v.Signature[:])
	return v
}

func readAsk(d *wire.Decoder) *Ask {
	a := &Ask{Change: d.Bool(), Proposal: d.Bool()}
	for range d.Length(wire.MaxMembers, 1) {
		a.Statements = append(a.Statements, d.Member())
	}
	return a
}
