// Package witnesscast is Byzantine reliable broadcast, for clusters of members
// who do not trust each other.
//
// A cluster has n members, of whom at most f < n/3 may crash, lie or collude.
// Any member can broadcast messages. Every correct member delivers the same
// messages from each source, in that source's order, once each. There is no
// order across sources, and so no consensus and no leader.
//
// In a large cluster a small, moving committee of witnesses counts the votes for
// each broadcast, so that its cost grows with n and not with n². Package plan
// says what that assumes, and how safe it is.
//
// Make the members' directories once, with [CreateCluster] or `wcast init`. Then
// [Open] one in each process, call [Node.Broadcast], and read [Node.Deliveries].
// Members, keys and parameters change while the cluster runs: see [Node.NewChange].
//
// Package serve gives such a node the daemon's API and metrics, package client calls
// members that run elsewhere, and package wcasttest runs a whole cluster inside a test.
package witnesscast
