"""The checks of scripts/persistence."""
