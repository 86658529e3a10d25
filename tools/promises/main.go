// Command promises fails if this tree's exported Go API or .proto files would break
// a program written against the first release. It compares them with the baseline
// beside it, and so needs no history. Run it as: go -C tools/promises run .
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
)

const tree, baseline = "../..", "baseline"

func main() {
	release := flag.String("record", "", "write the baseline from the release's tree in this directory")
	flag.Parse()
	if err := run(*release); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(release string) error {
	if release != "" {
		return errors.Join(recordGo(release, baseline), recordProto(release, baseline))
	}
	inGo, goErr := goBreaks(tree, baseline)
	inProto, protoErr := protoBreaks(tree, baseline)
	breaks := append(inGo, inProto...)
	for _, line := range breaks {
		fmt.Println(line)
	}
	if len(breaks) > 0 {
		return errors.Join(goErr, protoErr, errors.New("these changes would break programs written against the release"))
	}
	if err := errors.Join(goErr, protoErr); err != nil {
		return err
	}
	fmt.Println("The Go API and the .proto files keep all that the release had.")
	return nil
}
