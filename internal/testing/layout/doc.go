// Package layout has tests of the source tree itself: that imports run one way,
// that the core is pure, and that the code map is complete.
package layout
