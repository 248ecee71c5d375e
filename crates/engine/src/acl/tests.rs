//! Walks the command table.
