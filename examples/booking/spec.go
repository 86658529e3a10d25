package main

import (
	"encoding/json"
	"strings"

	"github.com/witnesscast/witnesscast/audit"
)

// theatre is the member that has the seats. All others are ticket agents.
const theatre = "theatre"

// spec is the service that everyone has agreed on: each seat is sold once.
var spec = audit.Spec{Name: "booking 1", New: func(member string) audit.Machine {
	return &office{member: member, sold: map[string]string{}}
}}

// office is one member's state machine.
type office struct {
	member string
	sold   map[string]string // each seat's buyer
}

func (o *office) Apply(in audit.Input) []audit.Output {
	// JSON would not bring other bytes through a snapshot unchanged.
	text := strings.ToValidUTF8(string(in.Data), "?")
	switch {
	case o.member != theatre && in.From == "": // a customer asks an agent for a seat
		return say(theatre, text)
	case o.member != theatre && in.From == theatre:
		return say("customer", text)
	case o.member == theatre && in.From != "":
		return say(in.From, o.sell(text, in.From))
	}
	return nil
}

func (o *office) sell(seat, buyer string) string {
	// No input may make the state grow without bound.
	if len(seat) != 2 || seat[0] < 'A' || seat[0] > 'Z' || seat[1] < '1' || seat[1] > '9' {
		return "no such seat"
	}
	if _, taken := o.sold[seat]; taken {
		return seat + " is taken"
	}
	o.sold[seat] = buyer
	return seat + " is yours"
}

func say(to, text string) []audit.Output { return []audit.Output{{To: to, Data: []byte(text)}} }

// Snapshot is deterministic, because JSON sorts a map's keys.
func (o *office) Snapshot() []byte {
	snapshot, _ := json.Marshal(o.sold)
	return snapshot
}

func (o *office) Restore(snapshot []byte) error { return json.Unmarshal(snapshot, &o.sold) }

// crookedSpec is what the theatre really runs.
var crookedSpec = audit.Spec{Name: spec.Name, New: func(member string) audit.Machine {
	if member == theatre {
		return overbooker{spec.New(member).(*office)}
	}
	return spec.New(member)
}}

// overbooker sells the front row again and again.
type overbooker struct{ *office }

func (o overbooker) Apply(in audit.Input) []audit.Output {
	if strings.HasPrefix(string(in.Data), "A") {
		delete(o.sold, string(in.Data))
	}
	return o.office.Apply(in)
}
