package textfile

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

// Format names one kind of TOML file, and its latest version. Earlier ones are read too.
type Format struct {
	Kind    string
	Version int64
}

// Heading is embedded in every struct that a Format decodes.
type Heading struct {
	Kind    string `toml:"kind,omitempty"`
	Version int64  `toml:"version"`
}

// Heading is the first lines of a file in this format.
func (f Format) Heading() string {
	return fmt.Sprintf("kind = %q\nversion = %d\n", f.Kind, f.Version)
}

// At is the format as of an earlier version.
func (f Format) At(version int) Format { return Format{f.Kind, int64(version)} }

// Claims reports whether text is TOML that names this format's kind.
func (f Format) Claims(text string) bool {
	var heading struct{ Kind string }
	return toml.Unmarshal([]byte(plainSpaces(text)), &heading) == nil && strings.EqualFold(heading.Kind, f.Kind)
}

// VersionOf is the version that a TOML text claims, or 0.
func VersionOf(text string) int64 {
	var heading struct{ Version int64 }
	_ = toml.Unmarshal([]byte(plainSpaces(text)), &heading) // Decode says what is wrong
	return heading.Version
}

// Decode fills the struct that target points to. It refuses another kind or
// version, an unknown or repeated key, and a missing key that is not tagged
// omitempty. The letter case of keys does not matter.
func (f Format) Decode(text string, target any) error {
	text = plainSpaces(text)
	var document map[string]any
	if err := toml.Unmarshal([]byte(text), &document); err != nil {
		return describeTOML(err)
	}
	// The heading comes first, because a later version may have other keys.
	if err := f.checkHeading(document); err != nil {
		return err
	}
	if err := toml.NewDecoder(strings.NewReader(text)).DisallowUnknownFields().Decode(target); err != nil {
		return describeTOML(err)
	}
	return checkTable(document, reflect.TypeOf(target).Elem(), "")
}

// stringOrUnseen matches strings and comments, so as to pass over them.
var stringOrUnseen = regexp.MustCompile(`(?s)'''.*?'''|""".*?"""|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*|[\p{Zs}\p{Cf}]`)

// plainSpaces mends text that was pasted from a web page or a chat. It has odd
// spaces and marks of no width, which no editor shows.
func plainSpaces(text string) string {
	isUnseen := func(r rune) bool { return r > '~' && unicode.In(r, unicode.Zs, unicode.Cf) }
	if text = strings.ReplaceAll(text, "\u00a0", " "); !strings.ContainsFunc(text, isUnseen) {
		return text
	}
	return stringOrUnseen.ReplaceAllStringFunc(text, func(match string) string {
		switch r, _ := utf8.DecodeRuneInString(match); {
		case unicode.Is(unicode.Zs, r):
			return " "
		case unicode.Is(unicode.Cf, r):
			return ""
		}
		return match
	})
}

func (f Format) checkHeading(document map[string]any) error {
	table, err := foldKeys(document, "")
	if err != nil {
		return err
	}
	if kind, ok := table["kind"].(string); ok && !strings.EqualFold(kind, f.Kind) {
		return fmt.Errorf("its kind is %s, but a %s file is needed here", Quote(kind), f.Kind)
	}
	switch version, ok := table["version"].(int64); {
	case len(table) == 0:
		return fmt.Errorf("it is empty, but a %s file is needed here", f.Kind)
	case !ok && table["version"] != nil:
		return errors.New("its version must be a whole number, without quotes")
	case !ok && f.Version > 1:
		return fmt.Errorf("it has no version number; put back the line version = N as it was written, with N from 1 to %d", f.Version)
	case !ok:
		return fmt.Errorf("it has no version number; a %s file starts with the line: version = %d", f.Kind, f.Version)
	case version < 1 || version > f.Version:
		return fmt.Errorf("it is a %s file of version %d, but the latest that this release reads is version %d; use the release that wrote it, or a later one", f.Kind, version, f.Version)
	}
	return nil
}

// checkTable finds what the decoder lets pass: a missing key, which would read
// as zero, and one key in two letter cases, of which the last would win.
func checkTable(raw map[string]any, shape reflect.Type, place string) error {
	table, err := foldKeys(raw, place)
	if err != nil {
		return err
	}
	for _, field := range reflect.VisibleFields(shape) {
		name, options, _ := strings.Cut(field.Tag.Get("toml"), ",")
		value, present := table[name]
		if name != "" && !present && options != "omitempty" {
			return fmt.Errorf("the key %q is missing%s; add it, or restore the file from a good copy", name, place)
		}
		if err := checkNested(value, field.Type, name); err != nil {
			return err
		}
	}
	return nil
}

func checkNested(value any, shape reflect.Type, name string) error {
	if kind := shape.Kind(); kind == reflect.Pointer || kind == reflect.Slice {
		shape = shape.Elem()
	}
	if shape.Kind() != reflect.Struct {
		return nil
	}
	if table, ok := value.(map[string]any); ok {
		return checkTable(table, shape, fmt.Sprintf(" in [%s]", name))
	}
	list, _ := value.([]any)
	for i, item := range list {
		table, _ := item.(map[string]any)
		if err := checkTable(table, shape, fmt.Sprintf(" in entry %d of [[%s]]", i+1, name)); err != nil {
			return err
		}
	}
	return nil
}

func foldKeys(table map[string]any, place string) (map[string]any, error) {
	folded := make(map[string]any, len(table))
	for _, key := range slices.Sorted(maps.Keys(table)) {
		lower := strings.ToLower(key)
		if _, repeated := folded[lower]; repeated {
			return nil, fmt.Errorf("the key %s stands twice%s, in different letter case; keep one", Quote(lower), place)
		}
		folded[lower] = table[key]
	}
	return folded, nil
}

var wrongType = regexp.MustCompile(`^cannot decode TOML (.+?) into .*?([A-Za-z0-9]+)$`)

// describeTOML gives the line and never quotes it, as it may hold a secret.
func describeTOML(err error) error {
	decode, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("not valid TOML: %s", Printable(strings.TrimPrefix(err.Error(), "toml: ")))
	}
	line, column := decode.Position()
	key := Quote(strings.Join(decode.Key(), "."))
	if _, unknown := errors.AsType[*toml.StrictMissingError](err); unknown {
		return fmt.Errorf("line %d: unknown key %s; check its spelling and which [section] it stands in, or remove it", line, key)
	}
	cause := strings.TrimPrefix(decode.Error(), "toml: ")
	if match := wrongType.FindStringSubmatch(cause); match != nil {
		return fmt.Errorf("line %d: %s cannot be a TOML %s; write %s", line, key, match[1], spellType(match[2]))
	}
	return fmt.Errorf(`line %d, column %d: not valid TOML: %s; each setting is key = value, with text in straight "quotes"`, line, column, Printable(cause))
}

func spellType(goType string) string {
	switch goType {
	case "string":
		return `text in "quotes"`
	case "bool":
		return "true or false"
	case "int", "int64", "uint64":
		return "a whole number, without quotes"
	case "Time":
		return "a time without quotes, like 2026-01-31T12:00:00Z"
	}
	return "a [section] of that name"
}
