package member

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/witnesscast/witnesscast/api"
)

type retentionRecord struct {
	AgeSeconds    uint64        `json:"age_seconds"`
	Bytes         uint64        `json:"bytes"`
	KeepAll       bool          `json:"keep_all"`
	Pruned        uint64        `json:"pruned"`
	KeptBytes     uint64        `json:"kept_bytes"`
	SnapshotEpoch uint32        `json:"snapshot_epoch"`
	HeldBy        []string      `json:"held_by"`
	Fetching      []fetchRecord `json:"fetching"`
}

type fetchRecord struct {
	Application string `json:"application"`
	Epoch       uint32 `json:"epoch"`
	Bytes       uint64 `json:"bytes"`
	TotalBytes  uint64 `json:"total_bytes"`
}

// firstCursorOf works it out for a member whose release prunes nothing.
func firstCursorOf(s *api.StatusResponse) uint64 {
	return cmp.Or(s.FirstCursor, s.Cursor-min(s.Delivered, s.Cursor)+1)
}

func retentionRecordOf(r *api.Retention) *retentionRecord {
	if r == nil {
		return nil
	}
	record := &retentionRecord{r.AgeSeconds, r.Bytes, r.KeepAll, r.Pruned, r.KeptBytes, r.SnapshotEpoch, append([]string{}, r.HeldBy...), []fetchRecord{}}
	for _, f := range r.Fetching {
		record.Fetching = append(record.Fetching, fetchRecord{f.Application, f.Epoch, f.Bytes, f.TotalBytes})
	}
	return record
}

func retentionRows(s *api.StatusResponse, row func(label, format string, args ...any)) {
	r := s.Retention
	if r == nil {
		return
	}
	row("retention", "%s", describeBounds(r))
	row("kept", "%s from cursor %d on, pruned messages %d", humanize.IBytes(r.KeptBytes), s.FirstCursor, r.Pruned)
	if r.SnapshotEpoch > 0 {
		row("snapshot", "of epoch %d", r.SnapshotEpoch)
	}
	if len(r.HeldBy) > 0 {
		row("HELD", "pruning waits for %s", strings.Join(r.HeldBy, " "))
	}
	for _, f := range r.Fetching {
		progress := "looking for one that members vouch for"
		if f.TotalBytes > 0 {
			progress = fmt.Sprintf("%s of %s, of epoch %d", humanize.IBytes(f.Bytes), humanize.IBytes(f.TotalBytes), f.Epoch)
		}
		row("FETCHING", "a snapshot of %s: %s", cmp.Or(f.Application, "the log"), progress)
	}
}

func describeBounds(r *api.Retention) string {
	var bounds []string
	if r.AgeSeconds > 0 {
		bounds = append(bounds, (time.Duration(r.AgeSeconds) * time.Second).String())
	}
	if r.Bytes > 0 {
		bounds = append(bounds, humanize.IBytes(r.Bytes))
	}
	text := cmp.Or(strings.Join(bounds, " or "), "off")
	if r.KeepAll {
		text += ", but this member keeps everything"
	}
	return text
}
