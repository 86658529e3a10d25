package witnesscast

import (
	"errors"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// CreateKey is the first step of a ceremony, which each member takes on its own
// machine. It puts a new key into dir, and returns the member's card: its name,
// address and public key, signed. The card is also saved as dir/card.toml.
func CreateKey(dir string, member Member) (card []byte, err error) {
	return home.CreateKey(dir, member.Name, member.Address)
}

// Roster is a cluster that lacks only its seed. The seed picks the first
// witnesses, so it must stay unknown until every member has agreed the roster.
type Roster struct{ inner *cluster.Roster }

// GatherRoster is the second step, which anyone takes: it checks every member's
// card, and fixes their order and the parameters.
func GatherRoster(cards [][]byte, cfg ClusterConfig) (*Roster, error) {
	members, err := parseCards(cards)
	if err != nil {
		return nil, err
	}
	spec, err := cfg.spec(members)
	if err != nil {
		return nil, err
	}
	return publicRoster(cluster.NewRoster(spec))
}

func parseCards(cards [][]byte) ([]cluster.Member, error) {
	members := make([]cluster.Member, len(cards))
	for i, card := range cards {
		var err error
		if members[i], err = textfile.Parse(card, clusterfile.ParseCard); err != nil {
			return nil, fmt.Errorf("card %d: %w", i+1, err)
		}
	}
	return members, nil
}

// ParseRoster reads what [Roster.Bytes] or wcast ceremony roster wrote.
func ParseRoster(data []byte) (*Roster, error) {
	return publicRoster(textfile.Parse(data, clusterfile.ParseRoster))
}

func publicRoster(inner *cluster.Roster, err error) (*Roster, error) {
	if err != nil {
		return nil, err
	}
	return &Roster{inner}, nil
}

// Bytes is the roster as a text file, for every member to read. wcast check
// shows what its parameters mean.
func (r *Roster) Bytes() []byte { return clusterfile.EncodeRoster(r.inner) }

// Fingerprint identifies the roster. Members compare it before the seed is known.
func (r *Roster) Fingerprint() [32]byte { return r.inner.Fingerprint() }

// Join is the last step, which each member takes. It completes the directory of
// [CreateKey], so that [Open] takes it. The fingerprint is the one that the
// members agreed. The seed is a value that none of them knew then, such as a
// later round of a public randomness beacon. All get the same cluster.
//
// Join refuses what wcast ceremony join refuses: a risk above 1e-9, secrets that are
// never hidden, a date in the future, and another name or address for this member.
func (r *Roster) Join(dir string, fingerprint, seed [32]byte) (*Cluster, error) {
	sealed, err := r.inner.Seal(fingerprint, seed)
	if err != nil {
		return nil, err
	}
	err = sealed.Admit(cluster.AcceptedRisk, time.Now())
	if _, risky := errors.AsType[cluster.RiskError](err); risky {
		err = fmt.Errorf("%w\nhave the roster gathered again, or accept that with wcast ceremony join", err)
	}
	if err != nil {
		return nil, err
	}
	_, err = home.Join(dir, sealed)
	return publicCluster(sealed, err)
}
