//! LATENCY.

use darter_commands::{ClientError, echo};
use darter_telemetry::{Spike, SpikeHistory};

use super::{administrative, container, help};
use crate::execution::Row;
use crate::prelude::*;

/// The length of the longest bar of a graph, in characters.
const GRAPH_WIDTH: u64 = 60;

pub const COMMANDS: &[Definition] = &[
    container("latency", "2.8.13", "Shows how long the server has been taking."),
    Definition::server(
        doctor,
        report("latency|doctor", 2).docs("2.8.13", "", "Sums up the spikes in words."),
    ),
    Definition::server(
        graph,
        report("latency|graph", 3).docs("2.8.13", "event", "Draws an event's spikes."),
    ),
    Definition::server(
        histogram,
        report("latency|histogram", -2).docs(
            "7.0.0",
            "[command [command ...]]",
            "Gives the distribution of time for commands, or for all.",
        ),
    ),
    Definition::server(
        history,
        report("latency|history", 3).docs("2.8.13", "event", "Lists an event's spikes."),
    ),
    Definition::server(
        latest,
        report("latency|latest", 2).docs(
            "2.8.13",
            "",
            "Gives the latest and the worst spike of each event.",
        ),
    ),
    Definition::server(
        reset,
        administrative("latency|reset", -2)
            .tips(&["request_policy:all_nodes", "response_policy:agg_sum"])
            .docs("2.8.13", "[event [event ...]]", "Forgets the spikes of events, or of all."),
    ),
    help("latency|help", "2.8.13"),
];

const fn report(name: &'static str, arity: i32) -> Spec {
    administrative(name, arity).tips(&[
        "nondeterministic_output",
        "request_policy:all_nodes",
        "response_policy:special",
    ])
}

#[derive(Debug, thiserror::Error)]
#[error("ERR No samples available for event '{0}'")]
struct NoSamples(String);

impl ClientError for NoSamples {}

fn write_spike(spike: &Spike, reply: &mut Reply) {
    reply.int(spike.time);
    reply.int(spike.milliseconds as i64);
}

fn latest(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let events = call.core.server.telemetry.latency_events.lock();
    reply.array(events.len());
    for (event, SpikeHistory { spikes, worst }) in &*events {
        reply.array(4);
        reply.bulk(event);
        write_spike(&spikes[spikes.len() - 1], reply);
        reply.int(*worst as i64);
    }
    Ok(())
}

fn history(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let events = call.core.server.telemetry.latency_events.lock();
    let spikes = events.get(echo(&args[0]).as_str()).map(|history| &history.spikes);
    reply.array(spikes.map_or(0, |spikes| spikes.len()));
    for spike in spikes.into_iter().flatten() {
        reply.array(2);
        write_spike(spike, reply);
    }
    Ok(())
}

fn reset(call: &mut Call, names: Args, reply: &mut Reply) -> Result {
    let mut events = call.core.server.telemetry.latency_events.lock();
    let before = events.len();
    events
        .retain(|event, _| !names.is_empty() && names.into_iter().all(|it| it != event.as_bytes()));
    reply.count(before - events.len());
    Ok(())
}

fn graph(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let (event, events) = (echo(&args[0]), call.core.server.telemetry.latency_events.lock());
    let SpikeHistory { spikes, worst } =
        events.get(event.as_str()).ok_or_else(|| NoSamples(event.clone()))?;
    let delays = spikes.iter().map(|spike| spike.milliseconds);
    let (low, high) = (delays.clone().min().unwrap_or(0), delays.max().unwrap_or(1));
    let mut text = format!("{event} - high {high} ms, low {low} ms (all time high {worst} ms)\n");
    for Spike { time, milliseconds } in spikes {
        let bar = "#".repeat((milliseconds * GRAPH_WIDTH).div_ceil(high) as usize);
        let age = (call.core.clock / 1000 - time).max(0);
        text += &format!("{age:>7}s ago {bar} {milliseconds}\n");
    }
    reply.verbatim(b"txt", text);
    Ok(())
}

fn doctor(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let events = call.core.server.telemetry.latency_events.lock();
    let summary = |(event, SpikeHistory { spikes, worst }): (_, &SpikeHistory)| {
        let mean = spikes.iter().map(|it| it.milliseconds).sum::<u64>() / spikes.len() as u64;
        format!("{event}: {} spikes, {mean} ms on average, {worst} ms at worst.\n", spikes.len())
    };
    let mut text: String = events.iter().map(summary).collect();
    text += match (events.is_empty(), call.core.settings.latency_monitor_threshold) {
        (true, 0) => "The latency monitor is off. Set latency-monitor-threshold to turn it on.\n",
        (true, _) => "Nothing has taken as long as latency-monitor-threshold.\n",
        (false, _) => {
            "SLOWLOG GET names slow commands, and INFO shards shows a shard that is hot.\n"
        }
    };
    reply.verbatim(b"txt", text);
    Ok(())
}

fn histogram(call: &mut Call, names: Args, reply: &mut Reply) -> Result {
    let server = &call.core.server;
    let mut is_wanted = vec![names.is_empty(); call.core.server.table.id_count()];
    let named = names.filter_map(|name| server.names.get_in_full(name));
    named.flat_map(Row::with_subcommands).for_each(|row| is_wanted[row.id] = true);
    let rows = call.core.server.table.every_row().filter(|row| is_wanted[row.id]);
    let found: Vec<_> =
        rows.filter_map(|row| Some((row, server.telemetry.latencies(row.id)?))).collect();
    reply.map(found.len());
    for (row, distribution) in found {
        let steps = distribution.by_power_of_two();
        reply.bulk(row.spec.name);
        reply.map(2);
        reply.bulk("calls");
        reply.int(distribution.calls() as i64);
        reply.bulk("histogram_usec");
        reply.map(steps.len());
        steps.into_iter().flat_map(<[u64; 2]>::from).for_each(|number| reply.int(number as i64));
    }
    Ok(())
}
