"""The chaos check: its servers, its many kinds of client, and what must hold afterwards."""
