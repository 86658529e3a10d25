package frame

import "fmt"

// UsageError marks a wrong call, as against a job that failed.
type UsageError struct{ error }

func (e UsageError) Unwrap() error { return e.error }

// Usage marks err as a wrong call.
func Usage(err error) error { return UsageError{err} }

// Usagef words a UsageError.
func Usagef(format string, args ...any) error { return UsageError{fmt.Errorf(format, args...)} }

// Given is an optional flag's value, or otherwise if it was left out.
func Given[T any](flag *T, otherwise T) T {
	if flag == nil {
		return otherwise
	}
	return *flag
}
