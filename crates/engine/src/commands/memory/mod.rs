//! MEMORY, and the settings about memory.

mod report;

use darter_base::Veto;
use darter_commands::usage_mode;
use darter_config::Settings;
use darter_store::{Memory, Store};

pub use self::report::describe;
use self::report::{Report, ratio};
use super::{container, help};
use crate::execution::Action;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    container("memory", "4.0.0", "Reports on the use of memory."),
    Definition::new(
        Action::Data(usage),
        Spec::new("memory|usage", -3).flags(&[ReadOnly]).keys(&[KeySpec::at(2, &[Ro])]).docs(
            "4.0.0",
            "key [SAMPLES count]",
            "Estimates the bytes that a key and its value take.",
        ),
    ),
    Definition::server(
        stats,
        report_spec("memory|stats").docs("4.0.0", "", "Breaks the used memory down by purpose."),
    ),
    Definition::server(
        doctor,
        report_spec("memory|doctor").docs("4.0.0", "", "Points out memory that is going to waste."),
    ),
    Definition::server(
        malloc_stats,
        report_spec("memory|malloc-stats").docs(
            "4.0.0",
            "",
            "Describes the heap and each shard's slabs.",
        ),
    ),
    Definition::server(
        purge,
        Spec::new("memory|purge", 2)
            .reach(Reach::Everything)
            .tips(&["request_policy:all_shards", "response_policy:all_succeeded"])
            .docs("4.0.0", "", "Hands unused memory back to the operating system."),
    ),
    help("memory|help", "4.0.0"),
];

/// The most compaction that MEMORY PURGE does in one shard, in the units of [`Store::compact`]:
/// some tens of milliseconds. Upkeep does the rest.
const MAX_PURGED: usize = 200_000;

/// MEMORY DOCTOR ignores waste below this many bytes, which an empty process has.
const MIN_REPORTED_WASTE: usize = 32 << 20;

const fn report_spec(name: &'static str) -> Spec {
    Spec::new(name, 2).reach(Reach::Everything).tips(&[
        "nondeterministic_output",
        "request_policy:all_shards",
        "response_policy:special",
    ])
}

/// Every value knows its size, so there is nothing to sample.
fn usage(db: &mut darter_commands::Keyspace, args: Args, reply: &mut Reply) -> Result {
    let mut options = args.after(1);
    while let Some(option) = options.next() {
        if !option.eq_ignore_ascii_case(b"SAMPLES") || options.is_empty() {
            return Err(Error::Syntax);
        }
        if options.int()? < 0 {
            return Err(Error::Syntax);
        }
    }
    match db.memory_usage(&args[0]) {
        Some(bytes) => reply.count(bytes),
        None => reply.null(),
    }
    Ok(())
}

fn stats(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let report = Report::new(call);
    let totals = [
        ("peak.allocated", report.peak),
        ("total.allocated", report.used),
        ("startup.allocated", report.startup),
        ("clients.slaves", report.replicas),
        ("clients.normal", report.clients),
        ("aof.buffer", report.write_log),
        ("script.VMs", report.scripts + report.functions),
        ("overhead.total", report.overhead()),
        ("keys.count", report.keys),
        ("keys.bytes-per-key", report.since_startup().checked_div(report.keys).unwrap_or(0)),
        ("dataset.bytes", report.dataset()),
        ("allocator.allocated", report.used),
        ("allocator.active", report.active()),
        ("allocator.resident", report.held()),
    ];
    let shares = [
        ("dataset.percentage", ratio(report.dataset(), report.since_startup())),
        ("peak.percentage", ratio(report.used, report.peak)),
    ];
    let layers = [
        ("allocator-fragmentation", ".ratio"),
        ("allocator-rss", ".ratio"),
        ("rss-overhead", ".ratio"),
        ("fragmentation", ""),
    ];
    let stores = || call.held.stores.iter().flatten();
    let databases = Store::databases_in_use(stores().map(Box::as_ref));

    reply.map(totals.len() + databases.len() + shares.len() + 2 * layers.len());
    for (name, total) in totals {
        reply.bulk(name);
        reply.count(total);
    }
    for db in databases {
        let memory: Memory = stores().map(|store| store.memory_of(db)).sum();
        reply.bulk(format!("db.{}", db.0));
        reply.map(2);
        reply.bulk("overhead.hashtable.main");
        reply.count(memory.segments + memory.index);
        // Deadlines are part of their entries.
        reply.bulk("overhead.hashtable.expires");
        reply.count(0);
    }
    for (name, share) in shares {
        reply.bulk(name);
        reply.double(100.0 * share);
    }
    for ((name, suffix), (larger, smaller)) in layers.into_iter().zip(report.layers()) {
        reply.bulk(format!("{name}{suffix}"));
        reply.double(ratio(larger, smaller));
        reply.bulk(format!("{name}.bytes"));
        reply.int(larger as i64 - smaller as i64);
    }
    Ok(())
}

fn doctor(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let report = Report::new(call);
    let suspects = [
        (report.held() - report.used, "are gaps in slabs, which upkeep is closing"),
        (report.resident.saturating_sub(report.held()), "are resident but free; try MEMORY PURGE"),
        (report.clients, "are client buffers; see CLIENT LIST and maxmemory-clients"),
        (
            report.write_log + report.replicas,
            "are writes that the disk or a replica has yet to take",
        ),
        (report.scripts + report.functions, "belong to Lua; see SCRIPT FLUSH"),
    ];
    let findings =
        suspects.iter().filter(|(bytes, _)| *bytes > MIN_REPORTED_WASTE.max(report.used / 4));
    let text: String =
        findings.map(|(bytes, what)| format!("{} MB {what}.\n", bytes >> 20)).collect();
    reply.verbatim(b"txt", if text.is_empty() { "No memory is going to waste.\n" } else { &text });
    Ok(())
}

fn malloc_stats(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let mut text = format!("heap: allocated={}\n", call.core.server.platform.heap_bytes());
    for (shard, store) in call.held.stores.iter().flatten().enumerate() {
        let Memory { entries, segments, idle, resident, .. } = store.memory();
        text += &format!(
            "shard{shard}: entries={entries} segments={segments} idle={idle} resident={resident}\n"
        );
    }
    reply.verbatim(b"txt", text);
    Ok(())
}

fn purge(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    for store in call.held.stores.iter_mut().flatten() {
        store.request_compaction();
        store.compact(MAX_PURGED);
    }
    call.core.server.platform.trim_heap();
    reply.ok();
    Ok(())
}

pub fn reconfigure(call: &mut Call, old: &Settings, new: &Settings) -> Result<(), Veto> {
    for store in call.held.stores.iter_mut().flatten() {
        store.set_usage_mode(usage_mode(new));
        if new.maxmemory == 0 {
            store.forget_evictions();
        }
    }
    if (old.maxmemory, old.maxmemory_policy) != (new.maxmemory, new.maxmemory_policy) {
        call.core.server.ledger.forget_candidates();
        call.note_memory();
        call.core.server.ledger.alert_all();
        call.core.reclaimer.request_eviction();
    }
    Ok(())
}
