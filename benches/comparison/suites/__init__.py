"""One module per suite. Its `run` takes the stage and gives tables."""
