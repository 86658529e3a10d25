package mesh

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestALinkCarriesOnlyWhatBothEndsKnow(t *testing.T) {
	for _, newest := range []wire.Version{wire.Oldest, wire.Newest, wire.Newest + 1} {
		eachSide(t, func(t *testing.T, caller, called *member) {
			called.config.Newest = newest
			caller.config.Needs = func(head []byte) wire.Version {
				if string(head) == "novel" {
					return wire.Newest
				}
				return wire.Oldest
			}
			startLinked(t, caller, called)
			want, to := min(newest, wire.Newest), called.config.Self
			if a, b := caller.Version(to), called.statusOf(caller).Version; a != want || b != want {
				t.Fatalf("the ends speak versions %d and %d; want %d", a, b, want)
			}
			queued, err := caller.Queue(to, []byte("novel"), nil), caller.SendWait(t.Context(), to, []byte("novel"), nil)
			wantTalking(t, caller, called)
			arrived := string(called.from(caller)[0]) == "novel"
			if known := want == wire.Newest; queued != known || arrived != known || errors.Is(err, ErrTooNew) == known {
				t.Errorf("at version %d: queued %v, arrived %v, error %v", want, queued, arrived, err)
			}
			if status := caller.statusOf(called); status.Dropped > 0 || caller.linksTo(called) > 1 {
				t.Errorf("a frame that was held back counts as lost: %+v", status)
			}
		})
	}
}

func TestACallerWithoutALPNIsAnsweredInVersion1(t *testing.T) {
	all := members(t, 2)
	start(t, all[0])
	id := all[0].config.Cluster.ID()
	released := append([]byte("wcast\x00\x01"), id[:]...)
	connection := callAs(t, all[0], all[1], all[1])
	_, err := connection.Write(released)
	must(t, err)
	answer := make([]byte, len(released)+1)
	_, err = io.ReadFull(connection, answer)
	must(t, err)
	if !bytes.Equal(answer, append(released, keepalive)) {
		t.Errorf("the answer is %q", answer)
	}
}
