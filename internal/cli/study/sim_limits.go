package study

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

const (
	// assumedMemory is for a system that does not say how much it has.
	assumedMemory = 8 << 30
	longestRun    = 24 * time.Hour
)

// checkFits refuses a simulation that this machine cannot finish.
func checkFits(e sim.Estimate) error {
	if memory := availableMemory(); e.Bytes > float64(memory) || e.Seconds > longestRun.Seconds() {
		return frame.Usagef("this run would pass about %.2g messages, and need %s of memory and %.1f hours; the limits are this machine's %s and %.0f hours, so use fewer members, instances or secrets",
			e.Messages, humanize.IBytes(uint64(min(e.Bytes, 1<<62))), e.Seconds/3600, humanize.IBytes(uint64(memory)), longestRun.Hours())
	}
	return nil
}

// availableMemory is what the machine has free, or its container allows.
func availableMemory() int64 {
	memory := int64(assumedMemory)
	info, _ := os.ReadFile("/proc/meminfo")
	if match := regexp.MustCompile(`MemAvailable:\s+(\d+) kB`).FindSubmatch(info); match != nil {
		kibibytes, _ := strconv.ParseInt(string(match[1]), 10, 64)
		memory = kibibytes << 10
	}
	allowed, _ := os.ReadFile("/sys/fs/cgroup/memory.max")
	if limit, err := strconv.ParseInt(strings.TrimSpace(string(allowed)), 10, 64); err == nil {
		memory = min(memory, limit)
	}
	return memory
}

// bitRate is a flag for a link's speed, in bits a second. Zero is no cap.
type bitRate float64

var bitRatePattern = regexp.MustCompile(`^([0-9.]+) ?([kKmMgG]?)(?i:bits?|bits?/s)$|^([0-9.]+) ?([kKmMgG]?)bps$`)

// UnmarshalText takes a number and a unit, as tc does.
func (r *bitRate) UnmarshalText(text []byte) error {
	if match := bitRatePattern.FindStringSubmatch(string(text)); match != nil {
		number, err := strconv.ParseFloat(match[1]+match[3], 64)
		number *= map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[strings.ToLower(match[2]+match[4])]
		if err == nil && number >= 1e4 {
			*r = bitRate(number)
			return nil
		}
	}
	return fmt.Errorf("%s is not a speed of 10kbit or more; write it as 500kbit, 20Mbit or 1Gbit", textfile.Quote(string(text)))
}
