package cluster_test

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/witness"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
)

func TestIDCoversEverythingButAddresses(t *testing.T) {
	changes := map[string]func(*cluster.Spec){
		"Name":            func(s *cluster.Spec) { s.Members[0].Name = "Ada" },
		"Key":             func(s *cluster.Spec) { s.Members[0].Key = cluster.SampleKey(9).Public() },
		"Members":         func(s *cluster.Spec) { slices.Reverse(s.Members) },
		"Faults":          func(s *cluster.Spec) { s.Faults++ },
		"Protocol":        func(s *cluster.Spec) { s.Protocol = cluster.Bracha },
		"Window":          func(s *cluster.Spec) { s.Window++ },
		"MaxMessageBytes": func(s *cluster.Spec) { s.MaxMessageBytes++ },
		"CorruptionTime":  func(s *cluster.Spec) { s.CorruptionTime++ },
		"RetainAge":       func(s *cluster.Spec) { s.RetainAge++ },
		"RetainBytes":     func(s *cluster.Spec) { s.RetainBytes++ },
		"SecretInterval":  func(s *cluster.Spec) { s.SecretInterval++ },
		"RevealDelay":     func(s *cluster.Spec) { s.RevealDelay++ },
		"WitnessReveal":   func(s *cluster.Spec) { s.WitnessReveal = true },
		"Rule":            func(s *cluster.Spec) { s.Witnesses.Rule = witness.Radius },
		"W":               func(s *cluster.Spec) { s.Witnesses.W-- },
		"V":               func(s *cluster.Spec) { s.Witnesses.V++ },
		"K":               func(s *cluster.Spec) { s.Witnesses.K++ },
		"Dims":            func(s *cluster.Spec) { s.Witnesses.Dims-- },
		"Side":            func(s *cluster.Spec) { s.Witnesses.Side += 2 },
		"Lanes":           func(s *cluster.Spec) { s.Witnesses.Lanes /= 2 },
		"Histories":       func(s *cluster.Spec) { s.Witnesses.Histories++ },
		"Version":         func(s *cluster.Spec) { s.Version = 1 },
		"Rounds":          func(s *cluster.Spec) { s.Rounds = 1 },
		"Dealing":         func(s *cluster.Spec) { s.Dealing = cluster.ProofDealing },
		"Seed":            func(s *cluster.Spec) { s.Seed[31]++ },
		"Created":         func(s *cluster.Spec) { s.Created = s.Created.Add(time.Second) },
		"Genesis":         func(s *cluster.Spec) { s.Genesis = nil },
	}
	for _, field := range slices.Concat(reflect.VisibleFields(reflect.TypeFor[cluster.Spec]()), reflect.VisibleFields(reflect.TypeFor[witness.Params]())) {
		if _, ofLineage := reflect.TypeFor[cluster.Lineage]().FieldByName(field.Name); ofLineage || field.Name == "Lineage" {
			continue // see TestEpochIDCoversEverythingButAddresses
		}
		if changes[field.Name] == nil && field.Name != "Params" && field.Name != "Witnesses" && field.Name != "Zoneless" {
			t.Errorf("%s is new: decide whether the ID and the cluster file cover it", field.Name)
		}
	}
	original := cluster.Build(t, cluster.SampleSpec()).ID()
	seen := map[[32]byte]string{original: "nothing"}
	for name, change := range changes {
		spec := cluster.SampleSpec()
		change(&spec)
		c := cluster.Build(t, spec)
		if other, repeated := seen[c.ID()]; repeated {
			t.Errorf("changing %s gives the same ID as changing %s", name, other)
		}
		seen[c.ID()] = name
		if again, err := clusterfile.Parse(string(clusterfile.Encode(c))); err != nil || again.ID() != c.ID() {
			t.Errorf("a changed %s does not survive the file: %v", name, err)
		}
	}
	moved := cluster.SampleSpec()
	moved.Members[0].Address = "[::1]:9"
	moved.Created = moved.Created.In(time.FixedZone("east", 3600)).Add(time.Millisecond)
	if cluster.Build(t, moved).ID() != original {
		t.Error("an address or a time zone changed the ID")
	}
}
