//! Fuzz targets. Each takes any bytes, and panics if Darter does something wrong with them.

#![forbid(unsafe_code)]

mod choices;
mod dispatch;
mod parser;
mod rdb;

use darter_config::Settings;

pub type Target = fn(&[u8]);

pub const TARGETS: [(&str, Target); 3] =
    [("parser", parser::run), ("dispatch", dispatch::run), ("rdb", rdb::run)];

/// A few elements make a large value, and no honest request needs much memory.
fn small_limits() -> Settings {
    let mut settings = Settings::default();
    settings.proto_max_bulk_len = 1 << 20;
    settings.lua_memory_limit = 16 << 20;
    settings.list_max_listpack_size = 3;
    settings.hash_max_listpack_entries = 4;
    settings.set_max_intset_entries = 4;
    settings.set_max_listpack_entries = 4;
    settings.zset_max_listpack_entries = 4;
    settings.stream_node_max_entries = 2;
    settings
}

#[cfg(test)]
mod tests {
    /// Inputs without guidance do not get far, but they keep the targets working.
    #[test]
    fn every_target_takes_random_bytes() {
        for (name, target) in super::TARGETS {
            for seed in 0..8 {
                let mut input = [0; 1000];
                fastrand::Rng::with_seed(seed).fill(&mut input);
                println!("{name}, seed {seed}");
                target(&input);
            }
        }
    }
}
