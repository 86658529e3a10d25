package erasure

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

var heavy = flag.Bool("heavy", false, "try every cluster up to 1,024 members, and bodies up to the largest")

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// roundTrip loses the first pieces, the last ones, and some at random.
func roundTrip(t *testing.T, c Code, body []byte) {
	t.Helper()
	root, pieces := Commit(c.Cut(body))
	for _, p := range pieces {
		if !c.Check(root, len(body), p) || len(p.Path) != c.PathBytes() {
			t.Fatalf("%+v, %d bytes: piece %d is refused", c, len(body), p.Place)
		}
	}
	shuffled := slices.Clone(pieces)
	rand.New(rand.NewPCG(uint64(len(body)), 0)).Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	for i, kept := range [][]Piece{pieces[c.Spare:], pieces[:c.Needed()], shuffled[:c.Needed()]} {
		if !bytes.Equal(c.Join(len(body), kept), body) {
			t.Fatalf("%+v, %d bytes: set %d rebuilds another body", c, len(body), i)
		}
	}
}

func codesOf(members int) []Code {
	most := (members - 1) / 3
	return slices.Compact([]Code{{members - 1, 0}, {members - 1, min(1, most)}, {members - 1, min(members/10, most)}, {members - 1, most}})
}

func TestAnyEnoughPiecesRebuildTheBody(t *testing.T) {
	sizes := []int{2, 3, 4, 5, 6, 7, 8, 9, 10, 16, 17, 18, 64, 65, 66, 128, 129, 130, 257, 258, 1024}
	for members := 2; *heavy && members <= 1024; members++ {
		sizes = append(sizes, members)
	}
	data := noise(2*alignment*wire.MaxMembers + 1)
	for _, members := range sizes {
		for _, c := range codesOf(members) {
			row := alignment * c.Needed()
			edges := []int{row, row + 1}
			if members <= 66 {
				edges = append(edges, 0, 1, 63, 64, 65, row-alignment, row-1, 2*row-1, 2*row, 2*row+1)
			}
			for _, size := range edges {
				roundTrip(t, c, data[:size])
			}
		}
	}
	roundTrip(t, Code{wire.MaxMembers - 1, (wire.MaxMembers - 1) / 3}, data)
	if !bytes.Equal(data, noise(len(data))) {
		t.Error("cutting has written to the body, or past it")
	}
}

func TestLargeBodies(t *testing.T) {
	clusters, sizes := []int{4, 256}, []int{1<<20 + 1}
	if *heavy {
		clusters, sizes = []int{2, 4, 64, 129, 130, 1024}, []int{1<<20 - 1, 1 << 20, 64<<20 - 1, 64 << 20, 64<<20 + 1, wire.MaxBody(64 << 20)}
	}
	data := noise(slices.Max(sizes))
	for _, members := range clusters {
		for _, size := range sizes {
			roundTrip(t, Code{members - 1, (members - 1) / 3}, data[:size])
		}
	}
}

func TestOnlyTheCommittedPiecePasses(t *testing.T) {
	c, body := Code{6, 2}, noise(1000)
	root, pieces := Commit(c.Cut(body))
	flipped := func(data []byte) []byte { return append([]byte{data[0] ^ 1}, data[1:]...) }
	p := pieces[2]
	for name, wrong := range map[string]Piece{
		"other place": {3, p.Data, p.Path}, "no place": {-1, p.Data, p.Path}, "place wraps": {2 + 1<<16, p.Data, p.Path},
		"other data": {2, flipped(p.Data), p.Path}, "short data": {2, p.Data[alignment:], p.Path},
		"other path": {2, p.Data, flipped(p.Path)}, "short path": {2, p.Data, p.Path[1:]}, "no path": {2, p.Data, nil},
	} {
		if c.Check(root, len(body), wrong) {
			t.Errorf("%s passes", name)
		}
	}
	if c.Check(root, 2*len(body), p) {
		t.Error("a piece passes for one of a larger body")
	}
}

// Members on different releases and processors must cut alike. A change that fails this
// test, an upgrade of the library included, needs a new wire version.
func TestTheCodeIsStable(t *testing.T) {
	var roots string
	for _, c := range []Code{{3, 0}, {3, 1}, {128, 42}, {129, 43}} {
		root, _ := Commit(c.Cut(noise(20_000)))
		roots += fmt.Sprintf("%x ", root[:6])
	}
	if roots != "be59cf8a23f9 15a2056307a1 b520703d2718 8cdea43827b5 " {
		t.Errorf("the roots are %q", roots)
	}
}

func BenchmarkMegabyte(b *testing.B) {
	body := noise(1e6)
	for _, members := range []int{16, 64, 256, 1024} {
		c := Code{members - 1, members / 10}
		_, pieces := Commit(c.Cut(body))
		b.Run(fmt.Sprint("cut/", members), func(b *testing.B) {
			for b.Loop() {
				Commit(c.Cut(body))
			}
		})
		b.Run(fmt.Sprint("join/", members), func(b *testing.B) {
			for b.Loop() {
				c.Join(len(body), pieces[c.Spare:])
			}
		})
	}
}
