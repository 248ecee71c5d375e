"""One module of generators per family of commands. Each is found by its `FAMILY`."""
