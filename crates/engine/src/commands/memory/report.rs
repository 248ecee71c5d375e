//! Where the memory goes, and the Memory section of INFO.

use darter_store::Memory;
use darter_telemetry::{Fields, Section};

use crate::prelude::*;

/// Every figure is in bytes, except `keys`.
pub struct Report {
    pub used: usize,
    pub peak: usize,
    pub startup: usize,
    pub resident: usize,
    pub heap: usize,
    pub slabs: Memory,
    pub pool_gaps: usize,
    pub clients: usize,
    pub write_log: usize,
    pub replicas: usize,
    pub scripts: usize,
    pub functions: usize,
    pub keys: usize,
}

impl Report {
    pub fn new(call: &mut Call) -> Self {
        call.note_memory();
        let server = &call.core.server;
        let shards = call.summaries();
        let slabs: Memory = shards.iter().map(|shard| shard.memory).sum();
        // A shard's summary and its part of the ledger can be of different moments.
        let used = server.ledger.used_memory().max(slabs.live());
        Report {
            used,
            peak: server.ledger.peak(),
            startup: server.ledger.startup,
            resident: server.platform.process().resident_bytes,
            heap: used - slabs.live(),
            slabs,
            pool_gaps: server.platform.pool_gaps(),
            clients: server.telemetry.total(|it| &it.client_bytes) as usize,
            write_log: server.write_log.backlog(),
            replicas: server.ledger.replica_bytes(),
            scripts: server.telemetry.total(|it| &it.lua_script_bytes) as usize,
            functions: server.telemetry.total(|it| &it.lua_function_bytes) as usize
                + server.scripting.library_bytes(),
            keys: shards.iter().map(|shard| shard.keys).sum(),
        }
    }

    /// All that is neither a key nor a value.
    pub fn overhead(&self) -> usize {
        let tables = self.slabs.segments + self.slabs.index;
        (self.startup + tables + self.clients + self.write_log + self.replicas).min(self.used)
    }

    pub fn dataset(&self) -> usize {
        self.used - self.overhead()
    }

    pub fn since_startup(&self) -> usize {
        self.used.saturating_sub(self.startup)
    }

    /// The used memory, plus the gaps in slab pages that are partly used.
    pub fn active(&self) -> usize {
        self.held() - self.slabs.idle
    }

    /// The active memory, plus the slab pages that are wholly unused.
    pub fn held(&self) -> usize {
        self.heap + self.slabs.resident + self.pool_gaps
    }

    /// Each layer of waste, as the larger figure and the smaller: gaps, unused pages, the rest of
    /// the process, and all three together.
    pub fn layers(&self) -> [(usize, usize); 4] {
        let (used, active, held, resident) = (self.used, self.active(), self.held(), self.resident);
        [(active, used), (held, active), (resident, held), (resident, used)]
    }
}

pub fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

pub fn describe(call: &mut Call, fields: &mut Fields) {
    let (report, server, settings) = (Report::new(call), &call.core.server, &call.core.settings);
    let percent = |part, whole| format!("{:.2}%", 100.0 * ratio(part, whole));
    fields.add_size("used_memory", report.used);
    fields.add_size("used_memory_rss", report.resident);
    fields.add_size("used_memory_peak", report.peak);
    fields.add("used_memory_peak_perc", percent(report.used, report.peak));
    fields.add("used_memory_overhead", report.overhead());
    fields.add("used_memory_startup", report.startup);
    fields.add("used_memory_dataset", report.dataset());
    fields.add("used_memory_dataset_perc", percent(report.dataset(), report.since_startup()));
    fields.add("allocator_allocated", report.used);
    fields.add("allocator_active", report.active());
    fields.add("allocator_resident", report.held());
    fields.add_size("total_system_memory", server.platform.process().system_bytes);
    fields.add_size("used_memory_lua", report.scripts);
    fields.add("used_memory_vm_eval", report.scripts);
    fields.add("number_of_cached_scripts", server.scripting.script_count());
    fields.add("number_of_functions", server.scripting.function_count());
    fields.add("number_of_libraries", server.scripting.library_count());
    fields.add("used_memory_vm_functions", report.functions);
    fields.add_size("used_memory_vm_total", report.scripts + report.functions);
    let (scripts, libraries) =
        (server.scripting.script_bytes(), server.scripting.library_source_bytes());
    fields.add("used_memory_scripts_eval", scripts);
    fields.add("used_memory_functions", libraries);
    fields.add_size("used_memory_scripts", scripts + libraries);
    fields.add_size("maxmemory", settings.maxmemory);
    fields.add("maxmemory_policy", settings.maxmemory_policy.name());
    let layers = ["allocator_frag", "allocator_rss", "rss_overhead", "mem_fragmentation"];
    for (name, (larger, smaller)) in layers.into_iter().zip(report.layers()) {
        fields.add(format_args!("{name}_ratio"), format_args!("{:.2}", ratio(larger, smaller)));
        fields.add(format_args!("{name}_bytes"), larger as i64 - smaller as i64);
    }
    fields.add("mem_not_counted_for_evict", server.uncounted_memory(settings.maxmemory));
    let gaps = call.core.budget().map(|it| server.ledger.counted_gaps(it, call.core.clock));
    fields.add("mem_gaps_counted_for_evict", gaps.unwrap_or(0));
    fields.add("mem_thread_buffers", server.ledger.buffer_bytes());
    let stream = server.replication_health().backlog_bytes as usize;
    fields.add("mem_replication_backlog", stream.saturating_sub(report.replicas));
    fields.add("mem_total_replication_buffers", stream);
    fields.add("mem_clients_slaves", report.replicas);
    fields.add("mem_clients_normal", report.clients);
    fields.add("mem_aof_buffer", report.write_log);
    fields.add("mem_allocator", "mimalloc");
    fields.add("lazyfree_pending_objects", server.ledger.pending_disposals());
    server.telemetry.describe(Section::Memory, fields);
}
