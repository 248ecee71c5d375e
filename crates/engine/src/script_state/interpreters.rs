//! One core's Lua.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use darter_base::Platform;
use darter_script::{Dialect, Vm};
use darter_telemetry::Stats;

use super::{Scripting, cache, libraries};

/// A script that frees this much has the allocator's unused pages handed back to the kernel.
const MIN_TRIMMED_BYTES: usize = 16 << 20;

pub struct Interpreters {
    pub(super) shared: Arc<Scripting>,
    stats: Arc<Stats>,
    /// `None` until it is first needed, and while a script runs.
    vm: Option<Box<Vm>>,
    /// The counts of SCRIPT FLUSH and FUNCTION FLUSH that this core has acted on.
    flushes: [u64; 2],
    pub(super) scripts: cache::Recent,
    pub(super) functions: libraries::Recent,
}

impl Interpreters {
    pub fn new(shared: Arc<Scripting>, stats: Arc<Stats>) -> Self {
        let (scripts, functions) = (cache::Recent::default(), libraries::Recent::default());
        Interpreters { shared, stats, vm: None, flushes: [0; 2], scripts, functions }
    }

    /// Lends the virtual machine, with a limit in bytes, until [`Interpreters::put_back`].
    #[inline]
    pub fn take(&mut self, limit: usize, seed: impl FnOnce() -> u32) -> Box<Vm> {
        self.free_flushed_code();
        let new = || Box::new(Vm::new(limit, seed(), self.shared.json_settings.clone()));
        let mut vm = self.vm.take().unwrap_or_else(new);
        vm.set_limit(limit);
        vm
    }

    #[inline]
    pub fn put_back(&mut self, mut vm: Box<Vm>, platform: &dyn Platform) {
        self.stats.lua_script_bytes.set(vm.used_bytes(Dialect::Eval) as u64);
        self.stats.lua_function_bytes.set(vm.used_bytes(Dialect::Functions) as u64);
        if vm.take_freed_bytes() >= MIN_TRIMMED_BYTES {
            platform.trim_heap();
        }
        self.vm = Some(vm);
    }

    /// Has every core free one of its interpreters, this one at once.
    pub fn flush(&mut self, dialect: Dialect) {
        self.shared.json_settings.reset(dialect);
        self.shared.flushes[dialect as usize].fetch_add(1, Relaxed);
        self.free_flushed_code();
    }

    #[inline]
    pub fn free_flushed_code(&mut self) {
        let [scripts, libraries] = self.shared.flushes.each_ref().map(|it| it.load(Relaxed));
        if std::mem::replace(&mut self.flushes[0], scripts) != scripts {
            self.vm.iter_mut().for_each(|vm| vm.flush(Dialect::Eval));
            self.scripts = cache::Recent::default();
            self.stats.lua_script_bytes.set(0);
        }
        if std::mem::replace(&mut self.flushes[1], libraries) != libraries {
            self.vm.iter_mut().for_each(|vm| vm.flush(Dialect::Functions));
            self.functions = libraries::Recent::default();
            self.stats.lua_function_bytes.set(0);
        }
    }
}
