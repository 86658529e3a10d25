package campaign

import (
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

type shape struct {
	members, faults int
	protocol        cluster.Protocol
}

// plans holds the few hundred that campaigns draw. Planning anew took a tenth of a run.
var plans sync.Map

func defaultParams(members, faults int, protocol cluster.Protocol) (cluster.Params, error) {
	key := shape{members, faults, protocol}
	if params, found := plans.Load(key); found {
		return params.(cluster.Params), nil
	}
	params, err := cluster.DefaultParams(members, faults, string(protocol))
	if err == nil {
		plans.Store(key, params)
	}
	return params, err
}
