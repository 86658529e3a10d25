package mesh

import (
	"errors"
	"fmt"
	"net"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func (m *member) signMove(about *member, serial uint64, address string) *Move {
	return new(Move{Member: wire.MemberID(about.config.Self), Serial: serial, Address: address}.Signed(m.config.Cluster.ID(), m.config.Key))
}

// move takes a member that has not started to a new port. The old one stays ours, and hangs up.
func (m *member) move(t testing.TB) string {
	go func(old net.Listener) {
		for connection, err := old.Accept(); err == nil; connection, err = old.Accept() {
			connection.Close()
		}
	}(m.config.Listener)
	m.config.Listener = listen(t)
	m.config.Own = m.signMove(m, 1, m.config.Listener.Addr().String())
	return m.config.Own.Address
}

func TestTwoThatMoveAtOnceMeetThroughAThird(t *testing.T) {
	t.Parallel()
	all := members(t, 3)
	all[0].move(t)
	all[1].move(t)
	start(t, all...)
	wantTalking(t, all[0], all[1])
}

func TestAMoveIsRemembered(t *testing.T) {
	t.Parallel()
	all := members(t, 2)
	stayer, mover, heard := all[0], all[1], make(chan Move, 1)
	mover.move(t)
	stayer.config.Moved = func(v Move) { heard <- v }
	start(t, all...)
	stored := <-heard
	must(t, stayer.Close())

	// The mover cannot reach the restarted member, which has to dial.
	restarted := copyOf(t, stayer)
	v, err := DecodeMove(stored.Encode())
	must(t, err)
	restarted.config.Moves = []Move{v}
	start(t, restarted)
	wantTalking(t, restarted, mover)
}

// The addresses here are never dialled: the member that hears of them cannot dial.
func TestOnlyItsOwnLatestWordMovesAMember(t *testing.T) {
	t.Parallel()
	all := members(t, 3)
	hearer, mover, other := all[0], all[1], all[2]
	hearer.config.Dial = neverDial
	start(t, hearer)
	listed := hearer.statusOf(mover).Address
	for _, step := range []struct {
		name string
		from *member
		move *Move
		want string
	}{
		{"signed by another", other, other.signMove(mover, 9, "forged.test:1"), listed},
		{"no address", mover, mover.signMove(mover, 9, "a/b"), listed},
		{"passed on", other, mover.signMove(mover, 5, "five.test:1"), "five.test:1"},
		{"replayed", other, mover.signMove(mover, 4, "four.test:1"), "five.test:1"},
		{"first-hand", mover, mover.signMove(mover, 3, "three.test:1"), "three.test:1"},
	} {
		must(t, hearer.peer(step.from.config.Self).onMove(step.move.Encode()))
		if got := hearer.statusOf(mover).Address; got != step.want {
			t.Errorf("%s: the address is %s, want %s", step.name, got, step.want)
		}
	}
	if hearer.peer(1).onMove([]byte("junk")) == nil {
		t.Error("a malformed move costs its sender nothing")
	}
}

func TestLearntAddressesAreBounded(t *testing.T) {
	a := addresses{listed: "listed.test:1"}
	learn := func(text string) error {
		address, err := cluster.ParseAddress(text)
		must(t, err)
		return a.learn(&Move{Address: text}, address, false)
	}
	for _, inward := range []string{"localhost:1", "127.0.0.2:1", "[::1]:1", "[fe80::1]:1", "169.254.0.1:1"} {
		if err := learn(inward); !errors.Is(err, errInward) {
			t.Errorf("%s: %v", inward, err)
		}
	}
	if err := new(Mesh).vet("tcp", "127.0.0.1:1", nil); !errors.Is(err, errInward) {
		t.Errorf("a name that resolves to loopback: %v", err)
	}
	for i := range 2 * moveBurst {
		if err := learn(fmt.Sprintf("h%d.test:1", i)); (err == nil) != (i < moveBurst) {
			t.Errorf("move %d: %v", i+1, err)
		}
	}
	count := 0
	for range eagerDials + 10*lazyDials {
		if _, learnt := a.next(); learnt {
			count++
		}
	}
	if want := eagerDials/2 + 10; count != want {
		t.Errorf("the learnt address got %d dials, want %d", count, want)
	}
}

func TestOnlyANewAddressIsLoggedAsAMove(t *testing.T) {
	t.Parallel()
	all := members(t, 2)
	hearer, mover := all[0], all[1]
	hearer.config.Dial = neverDial
	start(t, hearer)
	for i, address := range []string{hearer.statusOf(mover).Address, "new.test:1"} {
		must(t, hearer.peer(1).onMove(mover.signMove(mover, uint64(i+1), address).Encode()))
		if hearer.logged("has moved") != (i == 1) {
			t.Errorf("the log is wrong about %s", address)
		}
	}
}
