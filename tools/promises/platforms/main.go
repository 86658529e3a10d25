// Platforms type-checks the product and all that it imports for other systems. That
// takes seconds, where building each one's dependencies takes over a minute.
//
//	go -C tools/promises run ./platforms darwin/arm64 windows/amd64
package main

import (
	"log"
	"os"
	"strings"

	"golang.org/x/tools/go/packages"
)

func main() {
	log.SetFlags(0)
	for _, platform := range os.Args[1:] {
		system, processor, found := strings.Cut(platform, "/")
		if !found {
			log.Fatalf("%q is no platform; give one such as darwin/arm64", platform)
		}
		loaded, err := packages.Load(&packages.Config{
			Dir: "../..", Mode: packages.LoadAllSyntax,
			Env: append(os.Environ(), "GOOS="+system, "GOARCH="+processor, "CGO_ENABLED=0"),
		}, "./cmd/wcast", "./audit", "./client/...", "./serve", "./wcasttest")
		if err != nil {
			log.Fatal(err)
		}
		if packages.PrintErrors(loaded) > 0 {
			log.Fatalf("the product does not type-check for %s", platform)
		}
	}
}
