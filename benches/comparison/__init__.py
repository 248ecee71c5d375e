"""The side-by-side benchmark of Darter, Redis and Valkey."""
