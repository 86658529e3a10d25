package server

import (
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/ledger"
)

// refuseReserved keeps clients off the topics of the member's own applications,
// which check what they broadcast.
func refuseReserved(topic string) error {
	switch {
	case topic == ledger.Topic:
		return fmt.Errorf("%w: the topic %s is reserved for the ledger; send a transfer with wcast pay or LedgerService/Submit", witnesscast.ErrInvalid, ledger.Topic)
	case strings.HasPrefix(topic, derived.AuditTopics):
		return fmt.Errorf("%w: topics that start with %s are reserved for auditors; choose another", witnesscast.ErrInvalid, derived.AuditTopics)
	}
	return nil
}
