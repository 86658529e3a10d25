package main

// mutation replaces a text in a file under internal/core.
type mutation struct{ name, file, right, wrong string }

// hunt is where a group of mutations must be found out: in the first seeds of one
// family of scenarios, or by a package's plain tests.
type hunt struct {
	family    string
	seeds     int
	pkg, test string
	mutations []mutation
}

var hunts = []hunt{
	{family: "brief", seeds: 3000, mutations: slips},
	{family: "drain", seeds: 100, mutations: []mutation{
		{"digests-before-sync", "archive/serve.go", "first > q.Durable || limit == 0 {\n\t\treturn nil, nil\n\t}", "limit == 0 {\n\t\treturn nil, nil\n\t}\n\tq.Durable = 1 << 62"},
		{"ranges-unrationed", "archive/ration.go", "if !r.had[source].has(number) ||", "if true ||"},
	}},
}

// slips break a rule of one instance, or of storage. A brief run shows each.
var slips = []mutation{
	{"quorum-one-short", "protocol/instance.go", "(r.Members+r.Faults)/2 + 1", "max((r.Members+r.Faults)/2, 1)"},
	{"k-minus-one", "protocol/witnessed.go", ">= in.rules.Threshold", ">= max(in.rules.Threshold-1, 1)"},
	{"f-not-f-plus-one", "protocol/instance.go", "return r.Faults + 1", "return max(r.Faults, 1)"},
	{"no-freeze", "protocol/recovery.go", "frozen() bool { return in.Recovering() }", "frozen() bool { return false }"},
	{"vote-counted-twice", "protocol/votes.go", "if !in.voted.Add(in.bit(p, from)) {", "if p > fallbackReady && !in.voted.Add(in.bit(p, from)) {"},
	{"anyone-is-a-witness", "protocol/votes.go", "in.committee != nil && in.committee.W.Has(int(sender))", "in.committee != nil"},
	{"recover-hides-ready", "protocol/recovery.go", "case in.own[ready] != nil:", "case false:"},
	{"reply-stands-for-nothing", "protocol/recovery.go", "	v.tally[reply]++\n", "	if v.tally[reply]++; v != nil {\n		return\n	}\n"},
	{"wide-quorum-one-short", "protocol/oneround.go", "return r.Quorum() + r.Faults }", "return r.Quorum() + max(r.Faults-1, 0) }"},
	{"echo-not-repeated", "protocol/oneround.go", "in.Recovering() && in.own[echo] != nil", "false"},
	{"second-echo-in-recovery", "protocol/oneround.go", "in.cast(out, fallbackEcho, in.own[echo])", "in.cast(out, fallbackEcho, in.values[len(in.values)-1])"},
	{"ready-never-owed", "protocol/oneround.go", "return in.Recovering() || !in.rules.echoesSuffice()", "return !in.rules.echoesSuffice()"},
	{"send-before-persist", "engine/step.go", "	if err := sync(); err != nil {\n		return err\n	}\n", "	defer sync()\n"},
	{"votes-not-stored", "engine/stream.go", "archive.PutOpen(e.journal, s.source, s.number, s.instance.Record())", "_ = s"},
	{"catch-up-believes-one-peer", "engine/poll.go", "p.names(at, digests[at]) > e.cluster.Faults", "true"},
	{"unchecked-evidence", "beacon/notes.go", "e.Verify(b.Cluster); err != nil", "e.Verify(b.Cluster); err != nil && false"},
}
