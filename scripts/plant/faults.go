package main

import "slices"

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

var hunts = slices.Concat(broadcastHunts, epochHunts)

var broadcastHunts = []hunt{
	{family: "brief", seeds: 3000, mutations: slips},
	{family: "retention", seeds: 200, mutations: []mutation{
		{"chunks-unchecked", "engine/take.go", "!t.part.Fits(m.Number, m.Data)", "len(m.Data) == 0"},
		{"f-vouch-for-a-snapshot", "engine/vouch.go", "if is(id) {\n", "if is(id) {\n\t\t\tcount += latest.Faults\n"},
		{"pruned-past-the-application", "engine/prune.go", "floor = min(floor, e.Saved(name))", "_ = name"},
		{"old-certificates-kept", "engine/prune.go", "archive.DeleteEnding(e.journal, epoch)", "_ = epoch"},
		{"snapshot-of-own-walk", "beacon/capture.go", "steps && !s.is(isDue)", "false"},
		{"pending-headers-pruned", "beacon/capture.go", "\t\tb.putDealing(id, d)\n", ""},
		{"recent-steps-taken-twice", "beacon/install.go", "b.walk.oracle.Undo(historyOf(t.id, dealtIn), t.output, dealtIn.Slots())", "_ = dealtIn"},
	}},
	{pkg: "./internal/core/engine", test: "NobodyCanJump|NobodyShares|LagFarApart", mutations: []mutation{
		{"states-not-awaited", "engine/endorse.go", "p.Name != snapshot.Core || e.isVouched(p) ||", "true ||"},
		{"own-states-awaited", "engine/endorse.go", " || e.isUnshared(p))", ")"},
		{"no-cut-in-common", "engine/vouch.go", "return !snapshot.Overtaken(p.Epoch, e.epochs.in)", "return false"},
	}},
	{family: "steer", seeds: 40, mutations: []mutation{
		{"bare-proofs-open", "cluster/params.go", "cmp.Or(p.Dealing, KeyDealing)", "cmp.Or(p.Dealing, ProofDealing)"},
		{"proof-beside-key", "beacon/notes.go", "kind == proofKind && !b.isKeyed(id)", "kind == proofKind"},
		{"root-unchecked", "sharing/sharing.go", "case v.Root(key) != h.Commitment.Root:", "case false:"},
		{"any-encoding-of-key", "sharing/sharing.go", "if key != canonical(key) {", "if false {"},
		{"twin-settles", "beacon/settle.go", "if c.value == digest {", "if c.value == digest || true {"},
		{"f-vouchers", "beacon/settle.go", "s.vouchers.Count() > b.Cluster.Faults", "s.vouchers.Count() >= b.Cluster.Faults"},
		{"convicts-unopened", "beacon/reveal.go", "(b.isKeyed(id) || attempts < attemptsOnConvict || !b.Convicted(id.source))", "!b.Convicted(id.source)"},
		{"fresh-while-unsettled", "beacon/beacon.go", "b.unsettled.due > 0", "false"},
		{"fresh-while-withheld", "beacon/level.go", "len(highest) > b.Cluster.Faults", "false"},
	}},
	{family: "paced", seeds: 100, mutations: []mutation{
		{"steps-dated-now", "beacon/walk.go", "b.countStep(id.source, s.hiddenUntil)", "b.countStep(id.source, b.today())"},
		{"first-mix-too-long", "beacon/walk.go", "since.reaches(w.mixing, ", "since.reaches(w.mixing+w.mixing/2, "},
		{"clock-never-checked", "beacon/calendar.go", "func (b *Beacon) today() instant { return b.now + b.calendar.offset }", "func (b *Beacon) today() instant { return b.now }"},
		{"stale-for-the-jump", "beacon/beacon.go", "case !b.hasMixed():", "case !b.hasMixed() || b.queue.newest-b.now > b.Lifetime():"},
		{"jump-opens-secrets", "beacon/dating.go", "if today := b.today(); ago > 0 {", "if today := b.now; ago > 0 {"},
		{"one-source-keeps-stale", "beacon/level.go", "return c != nil && int(source) < len(c.goal) && b.Log", "return false && int(source) < len(c.goal) && b.Log"},
	}},
	{pkg: "./plan", test: "ARadiusThatHoldsEverybody", mutations: []mutation{
		{"risk-rated-for-w", "../../plan/seats.go", "if !p.byRadius() || p.isModel() {", "if true {"},
	}},
	{pkg: "./plan", test: "FirstMixFits", mutations: []mutation{
		{"pace-ignores-rounds", "../../plan/pace.go", "p.counted() + coveredWaits", "p.counted()"},
	}},
	{pkg: "./internal/core/beacon", test: "FaultySources|OnlyTheHeader", mutations: []mutation{
		{"faulty-steps-mix", "beacon/walk.go", "since.reaches(w.mixing, b.Cluster)", "since.total >= w.mixing"},
		{"early-notes-dropped", "beacon/beacon.go", "	b.judgeEarlyClaims(id, &s)\n", ""},
	}},
	{family: "drain", seeds: 100, mutations: []mutation{
		{"digests-before-sync", "archive/serve.go", "first > q.Durable || limit == 0 {\n\t\treturn nil, nil\n\t}", "limit == 0 {\n\t\treturn nil, nil\n\t}\n\tq.Durable = 1 << 62"},
		{"notes-unpaced", "engine/secrets.go", "unseen.NoteBytes += len(note)", "_ = note"},
		{"ranges-unrationed", "archive/ration.go", "if !r.had[source].has(number) ||", "if true ||"},
		{"notify-at-each-reconnect", "engine/resend.go", "if e.now < last.at {", "if false {"},
		{"stuck-instances-talk-on", "engine/resend.go", "return source != e.self && e.now", "return false && e.now"},
	}},
	{family: "starve", seeds: 200, mutations: []mutation{
		{"hints-lapse", "engine/progress.go", "if l.target <= delivered {", "if owed = false; true {"},
		{"slow-server-awaited", "engine/fetch.go", "case e.now < f.deadline,", "case e.now < f.began+e.timing.MaxTimeout,"},
		{"any-gap-makes-unready", "engine/progress.go", "|| e.behindOnMany() ||", "|| slices.ContainsFunc(e.catchUp.led, func(s wire.MemberID) bool { return e.streams[s].goal() > e.log.Delivered(s) }) ||"},
		{"one-source-sets-timeout", "engine/timeout.go", "len(longer) > e.cluster.Faults {\n\t\tcommon = longer[len(longer)-1-e.cluster.Faults]", "len(longer) > 0 {\n\t\tcommon = longer[len(longer)-1]"},
	}},
	{family: "starve", seeds: 600, mutations: []mutation{
		{"chases-held-for-good", "engine/chase.go", "	case len(c.vouched) == 0:\n", "	case e.streams[c.source].goal() >= e.next(c) && len(c.vouched) == 0:\n\t\tc.owed, c.fruitful = false, false\n\t\te.beginPoll(c)\n	case len(c.vouched) == 0:\n"},
		{"one-source-makes-unready", "engine/progress.go", "|| e.behindOnMany() ||", "|| len(e.catchUp.chases) > 0 ||"},
		{"servers-not-charged", "engine/fetch.go", "e.catchUp.servers.charge(f.server, e.since(f.began))", ""},
		{"any-vote-is-progress", "engine/timers.go", "int(*votes) <= e.cluster.Faults && !e.out.Changed", "false"},
	}},
	// A chase ends with its backlog, so the order of turns can only delay the others.
	{pkg: "./internal/core/engine", test: "BacklogsTakeTurns", mutations: []mutation{
		{"oldest-chases-first", "engine/chase.go", "(best == nil || share.used(c.source) < share.used(best.source))", "(best == nil || share == nil)"},
	}},
	{family: "coded", seeds: 3000, mutations: []mutation{
		{"rebuilt-body-unchecked", "engine/pieces.go", "if r.err != nil {", "if false {"},
		{"piece-path-unchecked", "erasure/erasure.go", "return sharing.Check(", "return true || sharing.Check("},
		{"root-unsigned", "engine/cutting.go", "if !c.verify(m.Source, wire.CuttingDomain,", "if false && !c.verify(m.Source, wire.CuttingDomain,"},
		{"every-piece-relayed", "engine/pieces.go", "a != nil && a.holders.Add(int(holder))", "a != nil && (a.holders.Add(int(holder)) || holder == e.self)"},
		{"pieces-unbounded", "engine/pieces.go", "		e.makeRoom(st)\n", ""},
	}},
	{pkg: "./internal/core/engine", test: "Miscuts", mutations: []mutation{
		{"relays-unaudited", "engine/stream.go", "	e.auditRelay(s, v)\n", ""},
	}},
	{pkg: "./internal/lab/sim/campaign", test: "SlowPieces", mutations: []mutation{
		{"pieces-not-awaited", "engine/transit.go", " || e.piecesComing(s)", ""},
	}},
	{pkg: "./internal/core/beacon", test: "CreationInTheFuture|JumpOfTheClock", mutations: []mutation{
		{"created-in-the-future", "beacon/calendar.go", "(young(b.now) || young(b.today())) && b.today()-b.calendar.first <= limit", "young(b.now) || b.now < instantOf(b.Cluster.Created)"},
	}},
	{family: "thin", seeds: 1500, mutations: []mutation{
		{"links-taken-for-quick", "engine/transit.go", "slowestKiB = time.Second / 128", "slowestKiB = time.Microsecond"},
		{"arriving-bodies-unseen", "engine/transit.go", "e.now+e.timing.MinTimeout; kind", "e.now; kind"},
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
	{"unchecked-evidence", "beacon/convict.go", "b.verify(e); errors.Is", "error(nil); errors.Is"},
}
