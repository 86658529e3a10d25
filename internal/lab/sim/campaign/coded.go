package campaign

import (
	"math/rand/v2"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// maxCodedMembers keeps runs cheap: an instance in pieces takes n² messages, each hashed.
const maxCodedMembers = 16

// coded is a brief run in which every body goes in pieces, and chaos attacks those too.
func coded(random *rand.Rand, seed uint64) (sim.Config, error) {
	for {
		config, err := brief(random, seed)
		if err != nil || config.Members <= maxCodedMembers {
			config.Coding, config.Load.Size = engine.CodingAlways, pick(random, 0, 62, 700, 2000)
			return config, err
		}
	}
}
