package demo

import (
	"fmt"
	"iter"
)

const sampleLines = 20_000

// Sample yields the built-in input: lines of a made-up audit log.
func Sample() iter.Seq2[[]byte, error] {
	events := [...]string{"created", "paid", "packed", "shipped", "delivered"}
	return func(yield func([]byte, error) bool) {
		for i := range sampleLines {
			if !yield(fmt.Appendf(nil, "order %05d %s", i/len(events)+1, events[i%len(events)]), nil) {
				return
			}
		}
	}
}
