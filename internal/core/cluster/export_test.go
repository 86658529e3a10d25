package cluster

// For the test that takes a cluster through its file, which imports this package.
var (
	SampleSpec = sampleSpec
	SampleKey  = sampleKey
	Build      = build
)
