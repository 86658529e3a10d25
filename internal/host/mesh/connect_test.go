package mesh

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

func TestCrossedDialsSettleOnOneLink(t *testing.T) {
	for range 10 {
		t.Run("", func(t *testing.T) {
			all := members(t, 2)
			a, b := all[0], all[1]
			// Neither dial goes through until the other has begun.
			var dials atomic.Int64
			both := make(chan struct{})
			a.config.Dial = func(ctx context.Context, address string) (net.Conn, error) {
				if dials.Add(1) == 2 {
					close(both)
				}
				<-both
				return dialTCP(ctx, address)
			}
			b.config.Dial = a.config.Dial
			start(t, a, b)
			wantTalking(t, a, b)
			eventually(t, "both hold the same connection", func() bool {
				ours, theirs := a.peer(1).current(), b.peer(0).current()
				return ours != nil && theirs != nil && ours.socket.LocalAddr().String() == theirs.socket.RemoteAddr().String()
			})
		})
	}
}

// eachSide runs a test with either member of a pair as the only one that can dial.
func eachSide(t *testing.T, test func(t *testing.T, caller, called *member)) {
	for side, name := range []string{"the first member calls", "the second member calls"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			all := members(t, 2)
			all[1-side].config.Dial = neverDial
			test(t, all[side], all[1-side])
		})
	}
}

func TestSilentLinkIsReplacedWhileTheOtherEndStillHoldsIt(t *testing.T) {
	eachSide(t, func(t *testing.T, caller, called *member) {
		var line cable
		caller.config.Dial = line.dial(t)
		startLinked(t, caller, called)
		line.cut()
		// Only the caller notices. The other would wait for longer than we do.
		_ = caller.peer(called.config.Self).current().socket.SetReadDeadline(time.Now())
		eventually(t, "both have a second link", func() bool {
			if l := caller.peer(called.config.Self).current(); l != nil && l.socket.Conn.(*cuttable).isCut() {
				_ = l.socket.SetReadDeadline(time.Now())
			}
			return caller.linksTo(called) > 1 && called.linksTo(caller) > 1
		})
		wantTalking(t, caller, called)
	})
}

func TestKeepalivesFlowAndSilenceIsNoticed(t *testing.T) {
	t.Parallel()
	all := members(t, 2)
	a, b := all[0], all[1]
	var line cable
	a.config.Dial, b.config.Dial = line.dial(t), neverDial
	a.config.Silence, b.config.Silence = time.Second, time.Second
	startLinked(t, a, b)
	for range 2 {
		heard := b.statusOf(a).BytesReceived
		eventually(t, "a keepalive has come", func() bool { return b.statusOf(a).BytesReceived > heard })
	}
	if len(b.from(a)) > 0 {
		t.Error("a keepalive reached the handler")
	}
	links := a.linksTo(b)
	line.cut()
	eventually(t, "the link is replaced", func() bool { return a.linksTo(b) > links })
	wantTalking(t, a, b)
}

func TestNameThatResolvesLateAndThenMoves(t *testing.T) {
	eachSide(t, func(t *testing.T, caller, called *member) {
		var record atomic.Pointer[string]
		caller.editCluster(t, func(spec *cluster.Spec) { spec.Members[called.config.Self].Address = "peer.test:7000" })
		caller.config.Dial = func(ctx context.Context, address string) (net.Conn, error) {
			if resolved := record.Load(); resolved != nil && address == "peer.test:7000" {
				return dialTCP(ctx, *resolved)
			}
			return nil, &net.DNSError{Err: "no such host", Name: "peer.test", IsNotFound: true}
		}
		start(t, caller)
		eventually(t, "the failure shows", func() bool { return strings.Contains(caller.statusOf(called).LastError, "no such host") })
		for range 2 {
			called.config.Listener = listen(t)
			record.Store(new(called.config.Listener.Addr().String()))
			start(t, called)
			wantTalking(t, caller, called)
			if status := caller.statusOf(called); !status.Connected || status.LastError != "" {
				t.Errorf("%+v", status)
			}
			record.Store(nil)
			must(t, called.Close())
		}
	})
}

func wantNoLink(t *testing.T, a, b *member) {
	t.Helper()
	if a.linksTo(b)+b.linksTo(a) > 0 {
		t.Error("they were linked")
	}
}

func TestOtherClusterFileIsReportedOnBothSides(t *testing.T) {
	eachSide(t, func(t *testing.T, caller, called *member) {
		called.editCluster(t, func(spec *cluster.Spec) { spec.Seed[0]++ })
		start(t, caller, called)
		const phrase = "another cluster file: its cluster ID starts with"
		eventually(t, "both report it", func() bool {
			return caller.logged(phrase) && called.logged(phrase) && strings.Contains(caller.statusOf(called).LastError, phrase)
		})
		wantNoLink(t, caller, called)
	})
}

func TestUnpinnedKeyIsRefused(t *testing.T) {
	eachSide(t, func(t *testing.T, impostor, called *member) {
		impostor.changeKey(t)
		start(t, impostor, called)
		eventually(t, "both report it", func() bool { return impostor.logged(string(errKeyRefused)) && called.logged(string(errUnknownKey)) })
		wantNoLink(t, impostor, called)
	})
}

func TestOneMemberCannotAnswerForAnother(t *testing.T) {
	all := members(t, 3)
	all[0].config.Dial = func(ctx context.Context, _ string) (net.Conn, error) {
		return dialTCP(ctx, all[2].config.Listener.Addr().String())
	}
	start(t, all[0], all[2])
	eventually(t, "the wrong key shows", func() bool { return all[0].statusOf(all[1]).LastError == string(errWrongKey) })
	wantNoLink(t, all[0], all[1])
}

// callAs completes TLS with m, showing one member's certificate and signing with
// another's key.
func callAs(t *testing.T, m, shown, signer *member) *tls.Conn {
	certificate, err := selfSigned(shown.config.Key)
	must(t, err)
	certificate.PrivateKey = signer.config.Key.TLSKey()
	connection, err := tls.Dial("tcp", m.config.Listener.Addr().String(), &tls.Config{Certificates: []tls.Certificate{certificate}, InsecureSkipVerify: true})
	must(t, err)
	t.Cleanup(func() { connection.Close() })
	return connection
}

func wantHangUp(t *testing.T, connection net.Conn) {
	t.Helper()
	must(t, connection.SetReadDeadline(time.Now().Add(patience)))
	if _, err := io.Copy(io.Discard, connection); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection stays open")
	}
}

func TestBadCallersAreHungUpOn(t *testing.T) {
	for name, c := range map[string]struct {
		signer  int
		version wire.Version
		then    string
		reason  string
	}{
		"a copied certificate": {signer: 2, version: 1, then: "\x04vote"},
		"a later version":      {signer: 1, version: 2, then: "\x04vote", reason: "version 2 of the protocol"},
		"an oversized frame":   {signer: 1, version: 1, then: "\xff\xff\xff\x7f", reason: "announced a frame of 268435455 bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			all := members(t, 3)
			start(t, all[0]) // its own dials hang, and report nothing
			connection := callAs(t, all[0], all[1], all[c.signer])
			_, _ = connection.Write(append(hello(c.version, all[0].config.Cluster.ID()), c.then...)) // it may be gone already
			wantHangUp(t, connection)
			eventually(t, "the reason shows", func() bool { return strings.Contains(all[0].statusOf(all[1]).LastError, c.reason) })
			if len(all[0].from(all[1])) > 0 {
				t.Error("its frame was taken")
			}
		})
	}
}

func TestIdleSocketsCannotLockMembersOut(t *testing.T) {
	all := members(t, 2)
	caller, called := all[0], all[1]
	called.config.Dial = neverDial
	start(t, called)
	var idle []net.Conn
	for range called.lobby.limit + 10 {
		connection, err := net.Dial("tcp", called.config.Listener.Addr().String())
		must(t, err)
		defer connection.Close()
		idle = append(idle, connection)
	}
	for _, oldest := range idle[:10] {
		wantHangUp(t, oldest)
	}
	start(t, caller)
	wantTalking(t, caller, called)
}
