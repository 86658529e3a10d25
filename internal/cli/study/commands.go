// Package study holds the commands that run a whole cluster in this process, real or simulated.
package study

// Commands are in the order that help shows them.
type Commands struct {
	Demo    demoCommand    `cmd:"" help:"Broadcast a text file through a whole cluster in this process."`
	Bench   benchCommand   `cmd:"" help:"Measure a cluster of real nodes in this process."`
	Sim     simCommand     `cmd:"" help:"Run the real engine in simulated time, against adversaries."`
	Compare compareCommand `cmd:"" help:"Simulate witnesses beside Bracha and the sampled broadcast, and chart them."`
}
