package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/gcexportdata"
	"golang.org/x/tools/go/packages"
)

// A package's baseline is its export data, in a file that is named after it.
const exportSuffix = ".export.gz"

// publicPackages loads those that another module can import, by their names.
func publicPackages(dir string) (map[string]*types.Package, error) {
	listed, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName}, "./...")
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, p := range listed {
		if p.Name != "main" && !strings.Contains(p.PkgPath+"/", "/internal/") {
			paths = append(paths, p.PkgPath)
		}
	}
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes}, paths...)
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 {
		return nil, errors.New("the public packages do not compile")
	}
	public := map[string]*types.Package{}
	for _, p := range loaded {
		public[p.Name] = p.Types
	}
	return public, nil
}

func recordGo(release, baseline string) error {
	public, err := publicPackages(release)
	if err != nil {
		return err
	}
	for name, p := range public {
		var data bytes.Buffer
		packed := gzip.NewWriter(&data)
		packed.Name = p.Path()
		// An empty file set keeps positions, and so local paths, out of the data.
		if err := errors.Join(gcexportdata.Write(packed, token.NewFileSet(), p), packed.Close()); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(baseline, name+exportSuffix), data.Bytes(), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func goBreaks(tree, baseline string) (breaks []string, _ error) {
	files, _ := filepath.Glob(filepath.Join(baseline, "*"+exportSuffix))
	if len(files) == 0 {
		return nil, fmt.Errorf("%s holds no Go API", baseline)
	}
	public, err := publicPackages(tree)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		released, err := readExport(file)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		present := public[released.Name()]
		if present == nil || present.Path() != released.Path() {
			breaks = append(breaks, released.Path()+": removed")
			continue
		}
		for _, change := range apidiff.Changes(released, present).Changes {
			if !change.Compatible {
				breaks = append(breaks, released.Name()+": "+change.Message)
			}
		}
	}
	return breaks, nil
}

func readExport(file string) (*types.Package, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	export, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return gcexportdata.Read(export, token.NewFileSet(), map[string]*types.Package{}, export.Name)
}
