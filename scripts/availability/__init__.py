"""The checks of scripts/replication."""
