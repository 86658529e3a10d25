package store

import "github.com/cockroachdb/pebble/v2"

// View is a store as it was at one moment, but for bodies that are deleted later.
type View struct {
	store  *Store
	frozen *pebble.Snapshot
}

// View costs next to nothing. The store's Close waits for the view's.
func (s *Store) View() (*View, error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	return &View{s, s.db.NewSnapshot()}, nil
}

// Scan is like the store's.
func (v *View) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	return v.store.scan(v.frozen, from, to, visit)
}

// Close must be called once.
func (v *View) Close() error {
	defer v.store.users.Done()
	return v.frozen.Close()
}
