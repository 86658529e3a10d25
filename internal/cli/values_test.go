package cli

import (
	"reflect"
	"testing"

	"github.com/alecthomas/kong"
)

func TestLeadingZerosAreDecimalInEveryNumericFlag(t *testing.T) {
	parser := kong.Must(new(commands), valueMappers()...)
	checked := 0
	err := kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
		flag, isValue := node.(*kong.Value)
		if !isValue {
			return next(nil)
		}
		target := reflect.New(flag.Target.Type()).Elem()
		shape := target.Type()
		if shape.Kind() == reflect.Pointer {
			shape = shape.Elem()
		}
		if kind := shape.Kind(); kind < reflect.Int || kind > reflect.Float64 || shape.PkgPath() != "" { // named types have units
			return next(nil)
		}
		for text, want := range map[string]float64{"010": 10, "009": 9, "0": 0, "00": 0, "100": 100} {
			err := flag.Parse(kong.Scan(text), target)
			if err != nil || reflect.Indirect(target).Convert(reflect.TypeFor[float64]()).Float() != want {
				t.Errorf("--%s %s gave %v, %v", flag.Name, text, reflect.Indirect(target), err)
			}
		}
		checked++
		return next(nil)
	})
	if err != nil || checked < 30 {
		t.Errorf("%d flags checked, %v", checked, err)
	}
}
