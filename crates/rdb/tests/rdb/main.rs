//! Reads the files of real servers, writes them again, and reads damaged copies.

mod contents;
mod damage;
mod encodings;
mod fixtures;
mod large;
