package plan_test

import (
	"fmt"
	"log"

	"github.com/witnesscast/witnesscast/plan"
)

func ExampleFor() {
	p, err := plan.For(plan.Request{Members: 256, Faults: 25, Steps: 1e9})
	if err != nil {
		log.Fatal(err)
	}
	rating, err := p.Rate()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s: hear %d of %d witnesses, at a risk of %.2g\n", p.Protocol, p.K, p.W, rating.Risk)
	// Output: wbb: hear 24 of 33 witnesses, at a risk of 1.1e-10
}
