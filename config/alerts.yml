# Alert rules for Prometheus. They expect a job called `darter` that scrapes `http-port`.
groups:
  - name: darter
    rules:
      - alert: DarterDown
        expr: up{job="darter"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer"}

      - alert: DarterRefusesWrites
        expr: sum by (instance, code) (rate(darter_errors_total{code=~"OOM|MISCONF|NOREPLICAS"}[5m])) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} refuses writes with {{ $labels.code }}"}

      - alert: DarterLogFails
        expr: darter_aof_write_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot write its append-only file"}

      - alert: DarterSaveFails
        expr: darter_save_failures + darter_aof_rewrite_failures > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot save a snapshot or rewrite its append-only file"}

      - alert: DarterSlowDisk
        expr: increase(darter_aof_delayed_syncs_total[10m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} takes seconds to sync its append-only file"}

      - alert: DarterReplicaUnlinked
        expr: darter_replica - darter_replication_link_up == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} is a replica without a link to its primary"}

      - alert: DarterReplicaLags
        expr: darter_replication_lag_bytes > 64 * 1024 * 1024
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has a replica that is over 64 MB behind"}

      - alert: DarterNearMaxClients
        expr: darter_connected_clients > 0.9 * darter_max_clients
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has over 90% of maxclients"}

      - alert: DarterDropsClients
        expr: increase(darter_evictions_total{cause=~".*client.*"}[10m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} closes clients at {{ $labels.cause }}"}
