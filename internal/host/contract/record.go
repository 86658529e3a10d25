// Package contract is what the server and its clients agree on beyond the .proto
// files: limits, tokens, refusals and the forms of records.
package contract

import (
	"fmt"

	"github.com/witnesscast/witnesscast/api"
)

// MaxRequestMessages is how many messages one request of a stream may hold.
const MaxRequestMessages = 1024

// Record is a delivery as a line of JSON. Unlike Protobuf's JSON, it has numbers for counts.
type Record struct {
	Cursor uint64 `json:"cursor"`
	Source string `json:"source"`
	Seq    uint64 `json:"seq"`
	Topic  string `json:"topic"`
	Data   []byte `json:"data"`
}

// RecordOf gives empty data as "", not as null.
func RecordOf(d *api.Delivery) Record {
	record := Record{Cursor: d.Cursor, Source: d.Source, Seq: d.Seq, Topic: d.Topic, Data: d.Data}
	if record.Data == nil {
		record.Data = []byte{}
	}
	return record
}

// WhyNotReady explains a status whose Ready is false. A member of the first
// release gives no reason, so it is worked out.
func WhyNotReady(s *api.StatusResponse) string {
	// A quorum is (n+f)/2 + 1 members, and the node is one of them.
	switch needed := (s.Members + s.Faults) / 2; {
	case s.NotReady != "":
		return s.NotReady
	case s.PeersConnected < needed:
		return fmt.Sprintf("no quorum, with %d of the %d peers that it needs", s.PeersConnected, needed)
	case s.CatchingUp:
		return "catching up with its peers"
	}
	return "stopped"
}
