# Prometheus alert rules for a Rueda venue. The runbook says what to do about each.
groups:
  - name: rueda
    rules:
      - alert: RuedaIntegrityFault
        expr: rueda_integrity_faults_total > 0
        labels: {severity: page}
        annotations: {summary: "An official event is {{ $labels.kind }}. Hold settlement, and replay the day."}
      - alert: RuedaMonitorAbsent
        expr: absent(rueda_integrity_faults_total)
        for: 1m
        labels: {severity: page}
        annotations: {summary: "Nothing is checking the official topics. Start the monitor."}
      - alert: RuedaNoActiveProcess
        expr: max by (service, partition) (rueda_active) == 0
        for: 30s
        labels: {severity: page}
        annotations: {summary: "No process runs {{ $labels.service }} partition {{ $labels.partition }}."}
      - alert: RuedaStuck
        expr: rueda_healthy == 0
        for: 30s
        labels: {severity: page}
        annotations: {summary: "{{ $labels.service }} is not working. Its /health says why."}
      - alert: RuedaErrors
        expr: increase(rueda_errors_total[5m]) > 5
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.service }} keeps failing against Kafka."}
      - alert: RuedaRecoveries
        expr: increase(rueda_recoveries_total[15m]) > 3
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.service }} keeps rebuilding its state."}
      - alert: RuedaLag
        expr: rueda_lag_records > 1000 and deriv(rueda_lag_records[2m]) > 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.service }} is falling behind its input."}
      - alert: RuedaSlowCommits
        expr: histogram_quantile(0.99, sum by (service, le) (rate(rueda_commit_seconds_bucket[5m]))) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Commits of {{ $labels.service }} are slow. Look at the disks and the brokers."}
      - alert: RuedaRejections
        expr: sum by (reason) (rate(rueda_rejections_total[5m])) > 1 + 10 * sum by (reason) (rate(rueda_rejections_total[1h] offset 5m))
        labels: {severity: warning}
        annotations: {summary: "Rejections for {{ $labels.reason }} have jumped."}
