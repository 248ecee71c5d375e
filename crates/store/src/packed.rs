//! Short byte strings packed into one allocation.
