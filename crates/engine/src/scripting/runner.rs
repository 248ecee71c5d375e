//! One core's Lua.

use std::sync::atomic::Ordering::Relaxed;

use darter_script::{Dialect, Vm};

use super::{libraries, scripts};
use crate::core::Core;
use crate::prelude::*;

/// A script that frees this much has the allocator's unused pages handed back to the kernel.
const MIN_TRIMMED_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct Runner {
    /// Missing until it is first needed, and while it runs.
    vm: Option<Box<Vm>>,
    /// The flushes that it has acted on.
    flushes: [u64; 2],
    pub(super) scripts: scripts::Recent,
    pub(super) functions: libraries::Recent,
}

impl Call<'_> {
    #[inline]
    pub(super) fn with_vm<R>(&mut self, body: impl FnOnce(&mut Vm, &mut Self) -> R) -> R {
        let limit =
            if self.is_replaying() { usize::MAX } else { self.core.settings.lua_memory_limit };
        let core = &mut *self.core;
        core.free_flushed_code();
        let vm = core.runner.vm.take();
        let mut vm = vm.unwrap_or_else(|| {
            let json_settings = core.server.scripting.json_settings.clone();
            Box::new(Vm::new(limit, core.effects.rng.u32(..), json_settings))
        });
        vm.set_limit(limit);
        let result = body(&mut vm, self);
        self.core.stats().lua_script_bytes.set(vm.used_bytes(Dialect::Eval) as u64);
        self.core.stats().lua_function_bytes.set(vm.used_bytes(Dialect::Functions) as u64);
        if vm.take_freed_bytes() >= MIN_TRIMMED_BYTES {
            self.core.server.platform.trim_heap();
        }
        self.core.runner.vm = Some(vm);
        result
    }
}

impl Core {
    /// Has every core free one of its interpreters, this one at once.
    pub(super) fn flush_interpreters(&mut self, dialect: Dialect) {
        self.server.scripting.json_settings.reset(dialect);
        self.server.scripting.flushes[dialect as usize].fetch_add(1, Relaxed);
        self.free_flushed_code();
    }

    #[inline]
    pub fn free_flushed_code(&mut self) {
        let (runner, stats) = (&mut self.runner, &self.server.stats[self.id.index()]);
        let [scripts, libraries] =
            self.server.scripting.flushes.each_ref().map(|it| it.load(Relaxed));
        if std::mem::replace(&mut runner.flushes[0], scripts) != scripts {
            runner.vm.iter_mut().for_each(|vm| vm.flush(Dialect::Eval));
            runner.scripts = scripts::Recent::default();
            stats.lua_script_bytes.set(0);
        }
        if std::mem::replace(&mut runner.flushes[1], libraries) != libraries {
            runner.vm.iter_mut().for_each(|vm| vm.flush(Dialect::Functions));
            runner.functions = libraries::Recent::default();
            stats.lua_function_bytes.set(0);
        }
    }
}
