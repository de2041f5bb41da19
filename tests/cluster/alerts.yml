# For `promtool test rules`: each alert fires for the troubled site, and none for a healthy one.
rule_files: [../../deploy/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="unknot",instance="a"}', values: 0x30}
      - {series: 'unknot_can_grant{instance="a"}', values: 0x30}
      - {series: 'unknot_ready{instance="a"}', values: 0x30}
      - {series: 'unknot_reload_failed{instance="a"}', values: 1x30}
      - {series: 'unknot_certificate_expiry_time_seconds{instance="a",certificate="site"}', values: 1100000x30}
      - {series: 'unknot_coordinator_failing{instance="a"}', values: 1x30}
      - {series: 'unknot_peer_linked{instance="a",peer="b"}', values: 0x30}
      - {series: 'unknot_view_sites{instance="a",state="draining"}', values: 1x30}
      - {series: 'unknot_expired_leases_total{instance="a",holder="session"}', values: 0+1x30}
      - {series: 'unknot_deadlocks_total{instance="a"}', values: 0+10x30}
      - {series: 'unknot_commits_total{instance="a"}', values: 0+100x30}
      - {series: 'unknot_waiters{instance="a"}', values: 3x30}
      - {series: 'unknot_messages_total{instance="a",kind="GRANT"}', values: 7x30}
      - {series: 'unknot_wait_seconds_bucket{instance="a",le="31.6"}', values: 0+1x30}
      - {series: 'unknot_wait_seconds_bucket{instance="a",le="+Inf"}', values: 0+1x30}
      - {series: 'unknot_memory_bytes{instance="a"}', values: 90x30}
      - {series: 'unknot_memory_limit_bytes{instance="a"}', values: 100x30}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 25m
        exp_samples: [{labels: "{}", value: 13}]
  - interval: 1m
    input_series:
      - {series: 'up{job="unknot",instance="a"}', values: 1x30}
      - {series: 'unknot_can_grant{instance="a"}', values: 1x30}
      - {series: 'unknot_ready{instance="a"}', values: 1x30}
      - {series: 'unknot_reload_failed{instance="a"}', values: 0x30}
      - {series: 'unknot_certificate_expiry_time_seconds{instance="a",certificate="site"}', values: 1300000x30}
      - {series: 'unknot_coordinator_failing{instance="a"}', values: 0x30}
      - {series: 'unknot_peer_linked{instance="a",peer="b"}', values: 1x30}
      - {series: 'unknot_view_sites{instance="a",state="owning"}', values: 3x30}
      - {series: 'unknot_expired_leases_total{instance="a",holder="session"}', values: 2x30}
      - {series: 'unknot_deadlocks_total{instance="a"}', values: 0+1x30}
      - {series: 'unknot_commits_total{instance="a"}', values: 0+100x30}
      - {series: 'unknot_waiters{instance="a"}', values: 3x30}
      - {series: 'unknot_messages_total{instance="a",kind="GRANT"}', values: 0+100x30}
      - {series: 'unknot_wait_seconds_bucket{instance="a",le="1"}', values: 0+1x30}
      - {series: 'unknot_wait_seconds_bucket{instance="a",le="+Inf"}', values: 0+1x30}
      - {series: 'unknot_memory_bytes{instance="a"}', values: 10x30}
      - {series: 'unknot_memory_limit_bytes{instance="a"}', values: 100x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 25m, exp_samples: []}
