//! The table of settings and the configuration file.
