"""Real clients and frameworks. Each driver takes a server's port, and fails on a wrong result."""
