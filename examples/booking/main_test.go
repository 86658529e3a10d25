package main

func Example() {
	main()
	// Output:
	// north asks for C4. The theatre says: C4 is yours.
	// south asks for C4. The theatre says: C4 is taken.
	// north asks for A1. The theatre says: A1 is yours.
	// west asks for A1. The theatre says: A1 is yours.
	// north holds a proof against theatre.
	// south holds a proof against theatre.
	// west holds a proof against theatre.
	// Checked offline: theatre: wrong output in segment 4: step 1: it put out "A1 is yours" for "west", and the machine gives "A1 is taken" for "west"
}
