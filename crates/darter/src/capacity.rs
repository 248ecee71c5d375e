//! Fits the settings to what the operating system allows: descriptors and memory.

use std::fs;
use std::path::Path;

use darter_config::Settings;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::sandbox::{self, Calls};

/// Descriptors kept for files, the replication link and listeners that no core owns.
const RESERVED: usize = 32;

/// Descriptors kept for each core, beside its listeners: four rings, two eventfds and an epoll set.
const RESERVED_PER_CORE: usize = 7;

/// Raises the limit on descriptors for `maxclients`, and returns how many clients it has room for.
pub fn make_room_for(settings: &Settings, cores: usize) -> usize {
    let reserved = RESERVED + cores * (RESERVED_PER_CORE + settings.bind.len());
    let wanted = (settings.maxclients + reserved) as u64;
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).expect("a process may ask about itself");
    let may_raise = sandbox::survives(Calls::SetLimit);
    // Only a privileged process gets beyond the hard limit.
    let grants = |limit: &u64| {
        may_raise && setrlimit(Resource::RLIMIT_NOFILE, *limit, hard.max(*limit)).is_ok()
    };
    let limit = [wanted, hard].into_iter().filter(|it| soft < *it && *it <= wanted).find(grants);
    settings.maxclients.min((limit.unwrap_or(soft) as usize).saturating_sub(reserved))
}

/// Lowers `maxclients` if need be, and warns of a `maxmemory` that the kernel will not allow.
pub fn fit(settings: &mut Settings, cores: usize) {
    let room = make_room_for(settings, cores).max(1);
    if room < settings.maxclients {
        log::warn!(
            "maxclients has been reduced from {} to {room} to fit the limit on open files. \
             Raise 'ulimit -n' for more.",
            settings.maxclients
        );
        settings.maxclients = room;
    }
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    if let Some(limit) = memory_limit(Path::new("/sys/fs/cgroup"), &groups)
        && settings.maxmemory > limit
    {
        log::warn!(
            "maxmemory is {} bytes, but the cgroup allows {limit}. The kernel will kill the \
             process before it is full.",
            settings.maxmemory
        );
    }
}

/// The lowest limit of the process's memory cgroup and those above it, in bytes.
fn memory_limit(root: &Path, groups: &str) -> Option<usize> {
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let read =
            |group| fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group).ancestors().filter_map(read).min()
    };
    groups.lines().filter_map(limit_of).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_on_the_way_to_the_root_holds() {
        let root = tempfile::tempdir().unwrap();
        let write = |group: &str, file, text| {
            fs::create_dir_all(root.path().join(group)).unwrap();
            fs::write(root.path().join(group).join(file), text).unwrap();
        };
        write("a/b", "memory.max", "max\n");
        assert_eq!(memory_limit(root.path(), "0::/a/b\n"), None);
        write("a", "memory.max", "2000\n");
        assert_eq!(memory_limit(root.path(), "0::/a/b\n"), Some(2000));
        write("memory", "memory.limit_in_bytes", "1000\n");
        assert_eq!(memory_limit(root.path(), "5:cpu:/a\n4:memory:/c\n"), Some(1000));
    }
}
