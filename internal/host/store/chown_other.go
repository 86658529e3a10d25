//go:build !unix

package store

// GiveLike does nothing here, where a new file takes the rights of its directory.
func GiveLike(_, _ string) error { return nil }

func inheritOwner(string) error { return nil }
