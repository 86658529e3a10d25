package main

import (
	"context"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/reflect/protoreflect"
)

const protoBaseline = "proto.txt"

// protoPrefix is how the files import each other.
const protoPrefix = "witnesscast/v1/"

// facts are what a client in any language may rely on, one to a line. A change
// breaks it if any of the release's lines is gone.
type facts []string

func protoFacts(tree string) (all facts, _ error) {
	dir := filepath.Join(tree, "api")
	names, _ := filepath.Glob(filepath.Join(dir, "*.proto"))
	for i := range names {
		names[i] = protoPrefix + filepath.Base(names[i])
	}
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{
		Accessor: func(name string) (io.ReadCloser, error) {
			return os.Open(filepath.Join(dir, strings.TrimPrefix(name, protoPrefix)))
		},
	})}
	files, err := compiler.Compile(context.Background(), names...)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		all.addTypes(file.Messages(), file.Enums())
		for service := range each(file.Services()) {
			for m := range each(service.Methods()) {
				all.add(m, "rpc (%s stream=%t) returns (%s stream=%t)", m.Input().FullName(), m.IsStreamingClient(), m.Output().FullName(), m.IsStreamingServer())
			}
		}
	}
	return all, nil
}

func (f *facts) add(d protoreflect.Descriptor, format string, args ...any) {
	*f = append(*f, fmt.Sprintf("%s %s: ", filepath.Base(d.ParentFile().Path()), d.FullName())+fmt.Sprintf(format, args...))
}

func (f *facts) addTypes(messages protoreflect.MessageDescriptors, enums protoreflect.EnumDescriptors) {
	for enum := range each(enums) {
		for value := range each(enum.Values()) {
			f.add(value, "%s = %d", enum.Name(), value.Number())
		}
	}
	for message := range each(messages) {
		f.add(message, "message")
		for field := range each(message.Fields()) {
			f.add(field, "%s = %d json=%s", typeOf(field), field.Number(), field.JSONName())
		}
		f.addTypes(message.Messages(), message.Enums())
	}
}

func typeOf(field protoreflect.FieldDescriptor) string {
	name := field.Kind().String()
	switch {
	case field.Message() != nil:
		name = string(field.Message().FullName())
	case field.Enum() != nil:
		name = string(field.Enum().FullName())
	}
	switch {
	case field.HasOptionalKeyword():
		return "optional " + name
	case field.ContainingOneof() != nil:
		return fmt.Sprintf("oneof %s %s", field.ContainingOneof().Name(), name)
	case field.Cardinality() == protoreflect.Repeated:
		return "repeated " + name
	}
	return name
}

func each[T any](list interface {
	Len() int
	Get(int) T
}) iter.Seq[T] {
	return func(yield func(T) bool) {
		for i := 0; i < list.Len() && yield(list.Get(i)); i++ {
		}
	}
}

func recordProto(release, baseline string) error {
	all, err := protoFacts(release)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(baseline, protoBaseline), []byte(strings.Join(all, "\n")+"\n"), 0o644)
}

func protoBreaks(tree, baseline string) (breaks []string, _ error) {
	released, err := os.ReadFile(filepath.Join(baseline, protoBaseline))
	if err != nil {
		return nil, err
	}
	present, err := protoFacts(tree)
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(string(released)) {
		if fact := strings.TrimSpace(line); !slices.Contains(present, fact) {
			breaks = append(breaks, "removed or changed: "+fact)
		}
	}
	return breaks, nil
}
