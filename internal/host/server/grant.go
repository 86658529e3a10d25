package server

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"sync"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

var errLapsed = errors.New("this client's token or rights have changed; call again")

// rightsFor lists the rights of which a path needs one, and is nil for a path
// that any client may call. A call that is not listed is for administrators.
func rightsFor(path string) []home.Right {
	switch path {
	case api.NodeServiceStatusProcedure:
		return nil
	case api.NodeServiceWatchProcedure, watchPath, api.NodeServiceGetProcedure, api.NodeServiceEvidenceProcedure, api.LedgerServiceHistoryProcedure,
		api.ReceiptServiceMessageProcedure, api.ReceiptServiceConfirmProcedure:
		return []home.Right{home.Read}
	case api.LedgerServiceAccountProcedure, api.LedgerServiceLookupProcedure, api.LedgerServiceStateProcedure, api.ReceiptServicePaymentProcedure:
		return []home.Right{home.Read, home.Pay} // a wallet asks before it signs
	case api.NodeServiceBroadcastProcedure, api.NodeServiceBroadcastStreamProcedure:
		return []home.Right{home.Send}
	case api.LedgerServiceSubmitProcedure:
		return []home.Right{home.Pay}
	case api.ChangeServiceBaseProcedure, api.ChangeServiceApplyProcedure:
		return []home.Right{home.Administer}
	case metricsPath:
		return []home.Right{home.Monitor, home.Administer}
	}
	if strings.HasPrefix(path, reflectionPrefix) || strings.HasPrefix(path, grpcHealthPrefix) {
		return nil
	}
	return []home.Right{home.Administer}
}

// grant is what the holder of a token may do.
type grant struct {
	// name is empty for the member's own token, and where none is needed.
	name         string
	rights       []home.Right
	topics       []string
	quotaPercent int64

	held *holdings
	// valid ends when a reload takes the token away, or changes its rights.
	valid context.Context
	lapse context.CancelFunc
}

func newGrant(name string, rights []home.Right, topics []string, quotaPercent int64) *grant {
	g := &grant{name: name, rights: rights, topics: topics, quotaPercent: quotaPercent, held: &holdings{}}
	g.valid, g.lapse = context.WithCancel(context.Background())
	return g
}

func grantAll() *grant { return newGrant("", home.AllRights(), []string{"*"}, 100) }

type grantKey struct{}

func grantOf(ctx context.Context) *grant { return ctx.Value(grantKey{}).(*grant) }

// bind gives a call its grant, and ends the call if that lapses.
func (g *grant) bind(ctx context.Context) (_ context.Context, done func()) {
	ctx, cancel := context.WithCancelCause(context.WithValue(ctx, grantKey{}, g))
	detach := context.AfterFunc(g.valid, func() { cancel(errLapsed) })
	return ctx, func() { detach(); cancel(nil) }
}

func (g *grant) checkPath(path string) error {
	needed := rightsFor(path)
	if needed == nil || slices.ContainsFunc(needed, func(right home.Right) bool { return slices.Contains(g.rights, right) }) {
		return nil
	}
	return errorf(connect.CodePermissionDenied, "the client %s lacks the right %q; the member's operator can add it in api.clients_file", g.name, needed[0])
}

func (g *grant) checkTopic(topic string) error {
	for _, allowed := range g.topics {
		if stem, starred := strings.CutSuffix(allowed, "*"); topic == stem || starred && strings.HasPrefix(topic, stem) {
			return nil
		}
	}
	return errorf(connect.CodePermissionDenied, "the client %s may not send the topic %s; the member's operator can add it in api.clients_file", g.name, textfile.Quote(topic))
}

// scopeKey keeps clients' retry keys apart, or one client's message could pass
// for another's. Its results are stored for good, so they can never change. A key
// that is too long stays so, for the node to refuse.
func (g *grant) scopeKey(key string) string {
	if g.name == "" || key == "" || len(key) > node.MaxKeyBytes {
		return key
	}
	hash := sha256.Sum256([]byte(key))
	return "\x00client\x00" + g.name + "\x00" + hex.EncodeToString(hash[:])
}

// quota is this client's part of a pool.
func (g *grant) quota(p *pool) int64 { return max(p.size()*g.quotaPercent/100, p.smallest(), 1) }

// take counts an amount against the quota, if it fits. A full share is left to
// the pool's own limit.
func (g *grant) take(p *pool, amount int64) error {
	g.held.mutex.Lock()
	defer g.held.mutex.Unlock()
	if g.quotaPercent < 100 && g.held.amounts[p]+amount > g.quota(p) {
		return errorf(connect.CodeResourceExhausted, "the client %s is at its quota of %d %s; retry in a moment", g.name, g.quota(p), p.name)
	}
	if g.held.amounts == nil {
		g.held.amounts = make(map[*pool]int64)
	}
	g.held.amounts[p] += amount
	return nil
}

func (g *grant) give(p *pool, amount int64) {
	if amount != 0 {
		g.held.mutex.Lock()
		defer g.held.mutex.Unlock()
		g.held.amounts[p] -= amount
	}
}

// holdings is what one client has of each pool. It outlasts a reload.
type holdings struct {
	mutex   sync.Mutex
	amounts map[*pool]int64
}
