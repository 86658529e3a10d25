package ledger

import (
	"context"
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// homes says who keeps which accounts in one epoch. It never changes.
//
// The accounts of a member that has left count in its heir's stream. Every member
// delivers all of one epoch before any of the next, so an account's transfers still
// come in one order: first the leaver's, then the heir's.
type homes struct {
	epoch uint32
	// names and numbers hold all who have ever been members, the latter in lower case.
	names   []string
	numbers map[string]wire.MemberID
	heirs   map[wire.MemberID]wire.MemberID
}

func newHomes(members []string) *homes {
	h := &homes{names: members, numbers: make(map[string]wire.MemberID, len(members)), heirs: map[wire.MemberID]wire.MemberID{}}
	for i, name := range members {
		h.numbers[strings.ToLower(name)] = wire.MemberID(i)
	}
	return h
}

func homesOf(cluster *witnesscast.Cluster) *homes {
	h := newHomes(cluster.AllMembers())
	h.epoch = cluster.Epoch()
	for i, name := range h.names {
		if heir := cluster.Heir(name); heir != name {
			h.heirs[wire.MemberID(i)] = h.number(heir)
		}
	}
	return h
}

func (h *homes) number(member string) wire.MemberID { return h.numbers[strings.ToLower(member)] }

// keeper is the member in whose stream a home's accounts count.
func (h *homes) keeper(home wire.MemberID) wire.MemberID {
	if heir, left := h.heirs[home]; left {
		return heir
	}
	return home
}

func (h *homes) locate(address Address) (accountID, error) {
	home, known := h.numbers[address.home]
	if !known {
		return accountID{}, fmt.Errorf("%w: the cluster has no member %s; the address is for another cluster, or its wallet was made with the wrong home",
			ErrUnknownHome, textfile.Quote(address.home))
	}
	return accountID{home, address.key}, nil
}

// homes is for the node's present epoch.
func (l *Ledger) homes() *homes {
	h, cluster := l.present.Load(), l.node.Cluster()
	if h == nil || h.epoch != cluster.Epoch() {
		h = homesOf(cluster)
		l.present.Store(h)
	}
	return h
}

// homesFor waits out a change, if the present homes do not fit. Its caller may have
// heard of the new epoch from a member that entered it first.
func (l *Ledger) homesFor(ctx context.Context, fit func(*homes) bool) *homes {
	if h := l.homes(); fit(h) {
		return h
	}
	derived.AwaitSwitch(ctx, l.node)
	return l.homes()
}

// keeps reports whether an address is of an account that a member keeps.
func (h *homes) keeps(member wire.MemberID, address Address) bool {
	home, known := h.numbers[address.home]
	return known && h.keeper(home) == member
}

// widen makes room for the members that have joined.
func (b *book) widen(h *homes) {
	if more := len(h.names) - len(b.streams); more > 0 {
		b.homes, b.streams = h, append(b.streams, make([]stream, more)...)
		b.opening.rows = append(b.opening.rows, make([][]byte, more)...)
	}
}

// describeHome names the member that keeps an account.
func describeHome(address Address, keeper string) string {
	if strings.EqualFold(address.home, keeper) {
		return address.home
	}
	return fmt.Sprintf("%s, as the heir of %s", textfile.Printable(keeper), address.home)
}

// applied is the seq of a home's last message that the book has had.
func (b *book) applied(home int) uint64 {
	if home >= len(b.streams) {
		return 0
	}
	return b.streams[home].applied
}
