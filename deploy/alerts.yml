# Example rules for Prometheus. They expect every site to be scraped under the job "unknot", and
# their thresholds suit the default lease of 10 s.
groups:
  - name: unknot
    rules:
      - alert: UnknotSiteDown
        expr: up{job="unknot"} == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Without etcd, its keys wait for it."

      - alert: UnknotCannotGrant
        expr: unknot_can_grant == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot grant. Its /health says why."

      - alert: UnknotLinkDown
        expr: unknot_peer_linked == 0
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has no link to {{ $labels.peer }}."

      - alert: UnknotCoordinatorFailing
        expr: unknot_coordinator_failing == 1
        for: 2m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} cannot read etcd or cannot write to it, so a site that fails now is not replaced."

      - alert: UnknotNotReady
        expr: unknot_ready == 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} is not ready. Its /ready says why."

      - alert: UnknotCertificateExpiring
        expr: unknot_certificate_expiry_time_seconds - time() < 14 * 24 * 3600
        labels: {severity: ticket}
        annotations:
          summary: "The {{ $labels.certificate }} certificate of {{ $labels.instance }} has under 14 days left. Renew it and reload."

      - alert: UnknotReloadFailed
        expr: unknot_reload_failed == 1
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} could not reload, and may not start again. `unknot status` says why."

      - alert: UnknotMoveStuck
        expr: unknot_view_sites{state=~"joining|draining"} > 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "A site is still {{ $labels.state }}. See `unknot status`."

      - alert: UnknotLeasesExpiring
        expr: increase(unknot_expired_leases_total[10m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: "A {{ $labels.holder }} froze or was cut off for a whole lease."

      - alert: UnknotManyDeadlocks
        expr: sum(rate(unknot_deadlocks_total[5m])) > 0.05 * sum(rate(unknot_commits_total[5m]))
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Over one deadlock for 20 commits. `unknot deadlocks` shows the keys to reorder."

      - alert: UnknotQueuesStuck
        expr: min_over_time(unknot_waiters[5m]) > 0 and on (instance) increase(unknot_messages_total{kind="GRANT"}[5m]) == 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has waiters but grants nothing. See `unknot locks --waiting`."

      - alert: UnknotLongWaits
        expr: histogram_quantile(0.99, sum by (le) (rate(unknot_wait_seconds_bucket[5m]))) > 10
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "One wait in a hundred takes over 10 s."

      - alert: UnknotNearLimit
        expr: unknot_memory_bytes > 0.8 * unknot_memory_limit_bytes or unknot_sessions > 0.8 * unknot_session_limit
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has used 80% of max_memory or max_sessions."
