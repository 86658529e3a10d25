// Package rotation holds experiments on moving witnesses: real engines, in
// simulated time. It has only tests.
package rotation
