package sim

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

const (
	maxTraceLines = 400
	// maxSenders is how many senders a line names.
	maxSenders = 8
)

// trace writes down what correct members hear and do in one instance. Like
// messages that follow each other at a member share a line.
type trace struct {
	world  *World
	id     checker.ID
	events []*event
	// last is each member's latest event.
	last map[wire.MemberID]*event
}

type event struct {
	at      time.Duration
	text    string
	senders []wire.MemberID
	count   int
}

// note records something that concerns every instance. The trace may be nil.
func (t *trace) note(format string, args ...any) {
	if t != nil {
		t.events = append(t.events, &event{at: t.world.now, text: fmt.Sprintf(format, args...)})
	}
}

func (t *trace) received(to wire.MemberID, f *frame) {
	m := f.checked.Message()
	if (checker.ID{Source: m.Source, Number: m.Number}) != t.id || t.world.Faulty(to) {
		return
	}
	text := fmt.Sprintf("m%d hears %v", to, m.Kind)
	if m.Digest != (wire.Digest{}) {
		text += "(" + checker.Short(m.Digest) + ")"
	}
	e := t.last[to]
	if e == nil || e.text != text {
		e = t.add(to, text)
	}
	if e.count++; len(e.senders) < maxSenders {
		e.senders = append(e.senders, f.from)
	}
}

func (t *trace) delivered(member wire.MemberID, d engine.Delivery) {
	if (checker.ID{Source: d.Source, Number: d.Number}) == t.id && !t.world.Faulty(member) {
		t.add(member, fmt.Sprintf("m%d DELIVERS %s (%v)", member, checker.Short(d.Digest), d.Path))
	}
}

func (t *trace) add(member wire.MemberID, text string) *event {
	if t.last == nil {
		t.last = make(map[wire.MemberID]*event)
	}
	e := &event{at: t.world.now, text: text}
	t.events, t.last[member] = append(t.events, e), e
	return e
}

// lines renders the trace. A long one loses its middle.
func (t *trace) lines() []string {
	slices.SortStableFunc(t.events, func(a, b *event) int { return cmp.Compare(a.at, b.at) })
	lines := []string{fmt.Sprintf("instance %d of %s (* marks a faulty member)", t.id.Number, t.name(t.id.Source))}
	for i, e := range t.events {
		switch omitted := len(t.events) - maxTraceLines; {
		case i < maxTraceLines/2 || i >= maxTraceLines/2+omitted:
			lines = append(lines, t.render(e))
		case i == maxTraceLines/2:
			lines = append(lines, fmt.Sprintf("%13s %d more events", "…", omitted))
		}
	}
	return lines
}

func (t *trace) render(e *event) string {
	var line strings.Builder
	fmt.Fprintf(&line, "%10.3f ms %s", float64(e.at)/float64(time.Millisecond), e.text)
	separator := " from "
	for _, sender := range e.senders {
		line.WriteString(separator + t.name(sender))
		separator = ", "
	}
	if more := e.count - len(e.senders); more > 0 {
		fmt.Fprintf(&line, " and %d more", more)
	}
	return line.String()
}

func (t *trace) name(id wire.MemberID) string {
	if t.world.Faulty(id) {
		return fmt.Sprintf("m%d*", id)
	}
	return fmt.Sprintf("m%d", id)
}
