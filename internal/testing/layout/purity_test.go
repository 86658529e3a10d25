package layout

import (
	"fmt"
	"go/ast"
	"go/types"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// pureImports is all that the core may take from outside this module.
var pureImports = strings.Fields(`
	bytes cmp container/heap encoding/binary encoding/hex errors fmt io iter maps math math/bits
	math/rand/v2 net net/netip regexp slices sort strconv strings sync sync/atomic time unicode/utf8
	crypto/aes crypto/cipher crypto/ed25519 crypto/hmac crypto/sha256 crypto/sha512
	filippo.io/edwards25519
	github.com/klauspost/reedsolomon
	github.com/oasisprotocol/curve25519-voi/curve
	github.com/oasisprotocol/curve25519-voi/primitives/ed25519
	github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf`)

// pureNames narrows the imports that are pure only in part.
var pureNames = map[string]*regexp.Regexp{
	"fmt":          oneOf(`Errorf|Sprint.*|Append.*|Fprint.*|State|Stringer`),
	"math/rand/v2": oneOf(`New.*|Rand|Source|ChaCha8|PCG`),
	"net":          oneOf(`SplitHostPort|JoinHostPort`),
	"sync":         oneOf(`Mutex|RWMutex|Once.*|Pool`),
	"time":         oneOf(`Time|Duration|ParseDuration|Date|Unix.*|UTC|RFC3339.*|Hour|Minute|Second|.*second`),
}

// impureNames start goroutines, draw randomness or read the time zone, whichever package has them.
var impureNames = oneOf(`GenerateKey|SimulateGathering|Local`)

// monteCarlo spreads seeded runs over the processors, for `wcast plan`.
const monteCarlo = "plan/montecarlo.go"

func oneOf(names string) *regexp.Regexp { return regexp.MustCompile("^(" + names + ")$") }

func impurities(s source) (faults []string) {
	found := func(what string) {
		faults = append(faults, fmt.Sprintf("%s is in the pure core, but %s", s.name, what))
	}
	imported := map[string]string{}
	for _, spec := range s.Imports {
		importPath := pathOf(spec)
		name := path.Base(strings.TrimSuffix(importPath, "/v2"))
		if spec.Name != nil {
			name = spec.Name.Name
		}
		imported[name] = importPath
		if _, own := ownDir(importPath); name == "." || !own && !slices.Contains(pureImports, importPath) {
			found("imports " + importPath)
		}
	}
	for node := range ast.Preorder(s.File) {
		switch node := node.(type) {
		case *ast.GoStmt:
			found("starts a goroutine")
		case *ast.SelectorExpr:
			var pure *regexp.Regexp
			if owner, named := node.X.(*ast.Ident); named {
				pure = pureNames[imported[owner.Name]]
			}
			if name := node.Sel.Name; impureNames.MatchString(name) || pure != nil && !pure.MatchString(name) {
				found("uses " + types.ExprString(node))
			}
		}
	}
	return faults
}

func TestCoreIsPure(t *testing.T) {
	for _, s := range sources(t) {
		if layerOf(s.dir()) == core && s.name != monteCarlo {
			for _, fault := range impurities(s) {
				t.Error(fault)
			}
		}
	}
}

func TestPlantedImpuritiesAreFound(t *testing.T) {
	for _, code := range []string{
		`import "time"; var now = time.Now`,
		`import clock "time"; func f() { clock.Sleep(1) }`,
		`import . "time"`,
		`import "time"; var then = time.Unix(0, 0).Local()`,
		`import "os"`,
		`import "crypto/rand"`,
		`import "math/rand/v2"; var n = rand.IntN(6)`,
		`import "crypto/ed25519"; func f() { ed25519.GenerateKey(nil) }`,
		`import "net"; func f() { net.Listen("tcp", "") }`,
		`import "fmt"; func f() { fmt.Println() }`,
		`import "sync"; var group sync.WaitGroup`,
		`func f() { go f() }`,
	} {
		if len(impurities(parse(t, "planted.go", "package p; "+code))) != 1 {
			t.Errorf("this passes for pure: %s", code)
		}
	}
}
