package setup

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

type retentionFlags struct {
	RetainAge   *time.Duration `placeholder:"DURATION" help:"Let members drop messages older than this, such as 720h; 0 sets no bound."`
	RetainBytes *byteSize      `placeholder:"SIZE" help:"Let members drop all but this much of the log, such as 64MiB; 0 sets no bound."`
}

func (f retentionFlags) retain(params *cluster.Params) {
	override(&params.RetainAge, f.RetainAge)
	override(&params.RetainBytes, (*uint64)(f.RetainBytes))
}

// byteSize is a count of bytes, with or without a unit.
type byteSize uint64

// A comma is refused, as 1,5GB means two things.
var sizePattern = regexp.MustCompile(`^[0-9]+(\.[0-9]+)? ?[A-Za-z]*$`)

func (b *byteSize) UnmarshalText(text []byte) error {
	size, err := humanize.ParseBytes(string(text))
	if err != nil || !sizePattern.Match(text) || (size == 0 && strings.ContainsAny(string(text), "123456789")) {
		return fmt.Errorf("%s is not a size; write it like 64MiB, 1.5GB or 1000000", textfile.Quote(string(text)))
	}
	*b = byteSize(size)
	return nil
}

func retentionText(p cluster.Params) string {
	var bounds []string
	if p.RetainAge != 0 {
		bounds = append(bounds, "the last "+p.RetainAge.String())
	}
	if p.RetainBytes != 0 {
		bounds = append(bounds, "the last "+humanize.IBytes(p.RetainBytes))
	}
	switch len(bounds) {
	case 0:
		return "the whole log"
	case 1:
		return bounds[0] + " of the log"
	}
	return strings.Join(bounds, " or ") + " of the log, whichever is less"
}
