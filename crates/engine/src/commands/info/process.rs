//! The sections of INFO about the process: Server and CPU.

use darter_base::REDIS_VERSION;
use darter_telemetry::Fields;

use crate::prelude::*;

pub fn server(call: &mut Call, fields: &mut Fields) {
    let (server, settings) = (&call.core.server, &call.core.settings);
    let process = server.platform.process();
    fields.add("redis_version", REDIS_VERSION);
    fields.add("darter_version", env!("CARGO_PKG_VERSION"));
    fields.add("redis_git_sha1", "00000000");
    fields.add("redis_git_dirty", 0);
    fields.add("redis_build_id", 0);
    fields.add("redis_mode", "standalone");
    fields.add("os", process.os);
    fields.add("arch_bits", usize::BITS);
    fields.add("multiplexing_api", process.io_backend);
    fields.add("process_id", process.id);
    fields.add("process_supervised", settings.supervised.name());
    fields.add("run_id", &server.run_id);
    fields.add("tcp_port", settings.main_port());
    fields.add("server_time_usec", server.platform.now_us());
    fields.add("uptime_in_seconds", server.uptime_seconds());
    fields.add("uptime_in_days", server.uptime_seconds() / 86_400);
    // Darter has no periodic tick, yet monitoring tools divide by this.
    fields.add("hz", 10);
    fields.add("configured_hz", 10);
    fields.add("executable", process.executable.display());
    fields.add("config_file", settings.config_file.clone().unwrap_or_default().display());
    if let Some(deadline) = server.pending_shutdown().as_ref().map(|it| it.deadline) {
        fields.add("shutdown_in_milliseconds", (deadline - call.core.clock).max(0));
    }
    fields.add("io_backend", process.io_backend);
    fields.add("threads", server.shard_count());
}

pub fn cpu(call: &mut Call, fields: &mut Fields) {
    let process = call.core.server.platform.process();
    fields.add("used_cpu_sys", format_args!("{:.6}", process.system_time.as_secs_f64()));
    fields.add("used_cpu_user", format_args!("{:.6}", process.user_time.as_secs_f64()));
    // Darter never forks.
    fields.add("used_cpu_sys_children", "0.000000");
    fields.add("used_cpu_user_children", "0.000000");
}
