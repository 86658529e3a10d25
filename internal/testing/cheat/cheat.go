// Package cheat gives tests a convicted member.
package cheat

import (
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// Plant has a founder sign two headers for its instance 7, and stores that evidence
// with another member, which must not be running.
func Plant(t testing.TB, finderDir, cheatDir string) {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	finder, err := home.Load(finderDir)
	must(err)
	cheat, err := home.Load(cheatDir)
	must(err)
	header := wire.Header{Source: wire.MemberID(cheat.Self), Number: 7}
	first, _ := engine.Sign(cheat.Cluster, cheat.Key, header, nil)
	second, _ := engine.Sign(cheat.Cluster, cheat.Key, header, []byte{0, 0})
	s, err := store.Open(finder.StoreDir(), finder.Owner(), store.Options{})
	must(err)
	commit, err := s.Apply([]kv.Write{{Key: evidence.Key(header.Source), Value: evidence.OfEquivocation(first, second).Encode()}})
	must(err)
	must(commit.Wait())
	must(s.Close())
}
