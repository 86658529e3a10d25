package main

import (
	"context"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/engine"
)

const largeBytes = 1_000_000

// sweepLarge has one source send large bodies, whole and then as auto sees fit.
func sweepLarge(ctx context.Context, sizes, speeds []float64) error {
	fmt.Println("| Members | Mbit/s | Coding " + figuresHeading)
	for _, size := range sizes {
		for _, speed := range speeds {
			// Either run keeps the source's link busy for about 15 seconds.
			members, copies := int(size), min(int(2*speed), 1024)
			whole := experiment{protocol: "auto", members: members, megabits: speed, Load: Load{
				Sources: 1, Each: max(copies/(members-1), 1), Bytes: largeBytes, Coding: "never",
			}}
			coded := whole
			coded.Each, coded.Coding = max(copies*3/4, 1), "auto"
			if err := printRows(ctx, []experiment{whole, coded}, func(e experiment) string { return e.Coding }); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l Load) coding() (coding engine.Coding, _ error) {
	err := coding.UnmarshalText([]byte(l.Coding))
	return coding, err
}
