package released

import (
	"strconv"

	"github.com/witnesscast/witnesscast/audit"
)

const (
	// Cheat is the member that counts in twos.
	Cheat = "m3"
	// LastInput ends what each member has in its audit log.
	LastInput = "last"
)

// Spec counts its inputs. It passes the count on to the member that an input names.
var Spec = specOf("")

// specOf is the Spec as one member runs it.
func specOf(runner string) audit.Spec {
	return audit.Spec{Name: "counter", New: func(member string) audit.Machine {
		if runner == Cheat && member == Cheat {
			return &counter{step: 2}
		}
		return &counter{step: 1}
	}}
}

type counter struct{ step, count int }

func (c *counter) Apply(in audit.Input) []audit.Output {
	c.count += c.step
	return []audit.Output{{To: string(in.Data), Data: c.Snapshot()}}
}

func (c *counter) Snapshot() []byte { return []byte(strconv.Itoa(c.count)) }

func (c *counter) Restore(snapshot []byte) (err error) {
	c.count, err = strconv.Atoi(string(snapshot))
	return err
}
