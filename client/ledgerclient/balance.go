package ledgerclient

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/ledger"
)

// Members that differ are asked again, since a transfer may have been on its way.
const polls, pollPause = 3, 200 * time.Millisecond

// Agreement is what the most members say of an account.
type Agreement struct {
	ledger.Account
	// Members have given this balance and next seq. They are enough if there are Needed, f+1.
	Members []string
	Needed  int
	// Dissent says, a line for each, what other endpoints answered or why they did not.
	Dissent []string
}

// answer is one member's.
type answer struct {
	*api.AccountResponse
	address string
	// status is nil if the answer is signed.
	status *api.StatusResponse
}

// Balance asks all endpoints for an account. If fewer than f+1 members agree, it
// returns the largest agreement, and client.ErrUnconfirmed.
//
// With a ClusterFile, each signs a fresh answer. Without one, names and f are the
// members' own word: it takes the largest f that any gives, and at least 1 if it asks several.
func (l *Ledger) Balance(ctx context.Context, address ledger.Address) (Agreement, error) {
	for poll := 1; ; poll++ {
		agreement, differ, failures := l.poll(ctx, address)
		switch {
		case len(agreement.Members) == 0:
			return agreement, failures
		case len(agreement.Members) >= agreement.Needed:
			return agreement, nil
		case !differ || poll == polls || !remote.Pause(ctx, pollPause):
			return agreement, fmt.Errorf("%w: %d of the %d that it takes agree on this balance", client.ErrUnconfirmed, len(agreement.Members), agreement.Needed)
		}
	}
}

func (l *Ledger) poll(ctx context.Context, address ledger.Address) (best Agreement, differ bool, failures error) {
	var answers []answer
	var dissent []string
	for a, err := range remote.Each(ctx, l.group, remote.MemberPatience, func(ctx context.Context, member *remote.Client) (answer, error) {
		return l.ask(ctx, member, address)
	}) {
		if err == nil && slices.ContainsFunc(answers, func(other answer) bool { return other.Member == a.Member && other.agrees(a) }) {
			err = fmt.Errorf("node %s: another address has answered as the same member", a.address)
		}
		if err != nil {
			failures, dissent = errors.Join(failures, err), append(dissent, err.Error())
		} else {
			answers = append(answers, a)
		}
	}
	var winner answer
	for _, a := range answers {
		if members := agreeing(answers, a); len(members) > len(best.Members) {
			winner, best.Account, best.Members = a, accountOf(a.AccountResponse), members
		}
	}
	for _, a := range answers {
		if !a.agrees(winner) {
			differ, dissent = true, append(dissent, fmt.Sprintf("node %s: it has balance %d and next seq %d%s", a.address, a.Balance, a.NextSeq, a.otherCluster(winner)))
		} else if a.NotReady != "" {
			best.NotReady = a.NotReady
		}
	}
	best.Needed, best.Dissent = l.needed(answers), dissent
	return best, differ, failures
}

func (a answer) agrees(other answer) bool {
	return a.Balance == other.Balance && a.NextSeq == other.NextSeq && a.otherCluster(other) == ""
}

func (a answer) otherCluster(other answer) string {
	if slices.Equal(a.status.GetClusterId(), other.status.GetClusterId()) {
		return ""
	}
	return ", in another cluster"
}

func agreeing(answers []answer, with answer) (members []string) {
	for _, a := range answers {
		if a.agrees(with) {
			members = append(members, a.Member)
		}
	}
	slices.Sort(members)
	return members
}

func (l *Ledger) needed(answers []answer) int {
	if l.group.Cluster != nil {
		return l.group.Cluster.Faults + 1
	}
	needed := min(2, len(l.group.Members))
	for _, a := range answers {
		needed = max(needed, int(uint16(a.status.Faults))+1)
	}
	return needed
}

func (l *Ledger) ask(ctx context.Context, member *remote.Client, address ledger.Address) (_ answer, err error) {
	a, request := answer{address: member.Address()}, &api.AccountRequest{Address: address.String(), AllowStale: l.AllowStale}
	if l.group.Cluster != nil {
		request.Challenge = make([]byte, contract.ChallengeBytes)
		rand.Read(request.Challenge)
	}
	if a.AccountResponse, err = callsOf(member).Account(ctx, request); err != nil {
		return a, identified(err)
	}
	if l.group.Cluster != nil {
		err = l.group.CheckSigned(a.Member, contract.AccountDomain, contract.AccountStatement(request.Challenge, request.Address, a.AccountResponse), a.Signature)
	} else if a.status, err = remote.StatusOf(ctx, member); err == nil {
		if a.Member = a.status.Member; remote.IsFirstRelease(a.status) && !a.status.Ready {
			a.NotReady = contract.WhyNotReady(a.status)
		}
	}
	if err == nil && a.NotReady != "" && !l.AllowStale {
		err = fmt.Errorf("%w (%s)", witnesscast.ErrNotReady, a.NotReady)
	}
	return a, err
}
