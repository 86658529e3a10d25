package clusterfile

import (
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

// created reads a time with no zone in this machine's, but only in a file of
// version 1: members have signed under the IDs that came of that.
func (f *specFile) created() (_ time.Time, zoneless bool, _ error) {
	var local toml.LocalDateTime
	switch value := f.Created.(type) {
	case time.Time:
		return value, false, nil
	case toml.LocalDateTime:
		local = value
	case toml.LocalDate:
		local.LocalDate = value
	case string:
		var quoted time.Time
		if quoted.UnmarshalText([]byte(value)) == nil {
			return quoted, false, nil
		}
		return time.Time{}, false, errNoTime
	default:
		return time.Time{}, false, errNoTime
	}
	if f.Version > 1 {
		return time.Time{}, false, fmt.Errorf("created has no time zone, so each zone would get its own cluster ID; if it is in UTC, write created = %s",
			local.AsTime(time.UTC).Format(time.RFC3339))
	}
	return local.AsTime(time.Local), true, nil
}

var errNoTime = errors.New("created is not a date and time; write it without quotes, like 2026-01-31T12:00:00Z")

// Readings yields c, and then what its file gives in every other time zone, if
// its time of creation has none.
func Readings(c *cluster.Cluster) iter.Seq[*cluster.Cluster] {
	return func(yield func(*cluster.Cluster) bool) {
		if !yield(c) || !c.Zoneless {
			return
		}
		_, ours := c.Created.Local().Zone()
		written := c.Created.Add(time.Duration(ours) * time.Second)
		for offset := -12 * time.Hour; offset <= 14*time.Hour; offset += 15 * time.Minute {
			if !yield(c.CreatedAt(written.Add(-offset))) {
				return
			}
		}
	}
}
