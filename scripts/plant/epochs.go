package main

// epochHunts break the closing rule, the agreement, and what the engine stores for them.
var epochHunts = []hunt{
	{pkg: "./internal/core/protocol", test: "Exhaustive", mutations: []mutation{
		{"one-denial-fewer", "protocol/verdict.go", "t.heard-s.readies >= c.readyDenials", "t.heard-s.readies >= c.readyDenials-1"},
		{"one-denial-more", "protocol/verdict.go", "spare + r.Faults + 1}", "spare + r.Faults + 2}"},
		{"echoes-need-no-denial", "protocol/verdict.go", "c.echoDenials = spare + 1", "c.echoDenials = 0"},
		{"kept-on-f-claims", "protocol/verdict.go", "voters: r.oneCorrect()", "voters: r.Faults"},
		{"kept-beside-a-rival", "protocol/verdict.go", "c.voters }) && c.rulesOutAllBut(t, &digest)", "c.voters })"},
	}},
	{pkg: "./internal/core/closing", test: "Transcripts|AnySchedule", mutations: []mutation{
		{"commit-does-not-bind", "closing/agreement.go", "!a.voting || a.committed() != nil || a.Prepared()", "!a.voting || a.Prepared()"},
		{"any-lock-frees", "closing/agreement.go", "(commit == nil || l.Round >= commit.Round)", "(commit == nil || true)"},
		{"seen-lock-binds", "closing/agreement.go", "return a.proposal.message.lock()", "return nil"},
		{"commit-on-an-old-lock", "closing/agreement.go", "a.lock.message.Round == a.round {", "a.lock.message.Round <= a.round {"},
		{"ballots-not-stored", "closing/record.go", "a.OnVote(new(Outbox), a.self, m)", "_ = m"},
		{"polls-one-short", "closing/poll.go", "needed: c.Quorum()", "needed: c.Quorum() - 1"},
	}},
	{pkg: "./internal/core/engine", test: "SurvivesAnOutage", mutations: []mutation{
		{"kept-digests-not-stored", "engine/agree.go", "archive.PutLinks(e.journal, own, finding.Kept)", ""},
	}},
	{family: "changes", seeds: 1500, mutations: []mutation{
		{"cut-one-denial-short", "protocol/verdict.go", "spare + r.Faults + 1}", "spare + r.Faults}"},
		{"votes-after-sealing", "protocol/votes.go", "in.own[p] != nil || in.rules.Sealed", "in.own[p] != nil"},
		{"cut-taken-on-trust", "engine/agree.go", "if r.changeChecked = true; !e.hasGrounds(c, p) {", "if c.agreement.Back(&c.out); true {"},
		{"agreement-not-stored", "engine/agree.go", "c.out.Changed && e.epochs.due != nil", "false"},
		{"dropped-batches-lost", "engine/dropped.go", "!again && v.Contents.Messages > 0", "!again && false"},
	}},
}
