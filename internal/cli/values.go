package cli

import (
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"time"

	"github.com/alecthomas/kong"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// valueMappers replace kong's own readers of durations and whole numbers.
func valueMappers() []kong.Option {
	options := []kong.Option{kong.TypeMapper(reflect.TypeFor[time.Duration](), kong.MapperFunc(decodeDuration))}
	for kind := reflect.Int; kind <= reflect.Uint64; kind++ {
		options = append(options, kong.KindMapper(kind, kong.MapperFunc(decodeInteger)))
	}
	return options
}

// decodeDuration differs from kong's own only in saying what would work.
func decodeDuration(ctx *kong.DecodeContext, target reflect.Value) error {
	var text string
	if err := ctx.Scan.PopValueInto("duration", &text); err != nil {
		return err
	}
	duration, err := time.ParseDuration(text)
	if err != nil {
		return fmt.Errorf("%s is not a duration; write it like 48h, 1m30s or 250ms", textfile.Quote(text))
	}
	target.SetInt(int64(duration))
	return nil
}

var leadingZeros = regexp.MustCompile(`^([+-]?)(?:0_?)+([0-9])`)

// decodeInteger reads 010 as ten, where kong reads eight. 0x10 and 1_000 are as in Go.
func decodeInteger(ctx *kong.DecodeContext, target reflect.Value) error {
	token, err := ctx.Scan.PopValue("number")
	if err != nil {
		return err
	}
	text, bits := fmt.Sprint(token.Value), target.Type().Bits()
	digits := leadingZeros.ReplaceAllString(text, "$1$2")
	if target.CanUint() {
		value, err := strconv.ParseUint(digits, 0, bits)
		if err != nil {
			return fmt.Errorf("%s is not a whole number from 0 to %d", textfile.Quote(text), ^uint64(0)>>(64-bits))
		}
		target.SetUint(value)
		return nil
	}
	value, err := strconv.ParseInt(digits, 0, bits)
	if err != nil {
		return fmt.Errorf("%s is not a whole number, or is too large; write it in digits alone, like 1000", textfile.Quote(text))
	}
	target.SetInt(value)
	return nil
}
