# Prometheus alert rules for rampctl. Scrape each replica, in a job named rampctl.
#
# The service's alarms have their own hysteresis, so they fire at once. The other rules cover what
# a service cannot say of itself. docs/alarms.md explains each.
groups:
  - name: rampctl
    rules:
      - alert: RampctlAlarm
        # Without the instance, so that a change of replica does not page again.
        expr: >-
          max by (network, kind, subject, severity) (rampctl_alarm)
          unless on (network, kind, subject) rampctl_alarm_acknowledged == 1
        keep_firing_for: 1m
        annotations:
          summary: "{{ $labels.network }}: {{ $labels.kind }} {{ $labels.subject }}"
          description: Open the console, see to the alarm, and acknowledge it.

      - alert: RampctlDown
        expr: up{job="rampctl"} == 0 or absent(up{job="rampctl"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: rampctl cannot be scraped {{ $labels.instance }}
          description: Unless another replica has taken over, the cabinets run their own plans.

      - alert: RampctlNetworkUncontrolled
        expr: max by (network) (rampctl_in_control) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No replica controls {{ $labels.network }}
          description: Look for a failed takeover in the logs, and check the database.

      - alert: RampctlNetworkControlledTwice
        expr: sum by (network) (rampctl_in_control) > 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Several replicas answer for {{ $labels.network }}
          description: Stop the one that is cut off from the database.

      - alert: RampctlFeedNeverStarted
        expr: >-
          max by (network) (rampctl_in_control) == 1
          unless on (network) rampctl_feed_age_seconds
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.network }} has had no measurements yet"
          description: Check the feed's address and key.

      - alert: RampctlOptimiserUnstable
        expr: increase(rampctl_optimiser_replacements_total[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: The optimiser keeps being replaced on {{ $labels.instance }}
          description: It crashes or hangs. The logs say why.

      - alert: RampctlPlansQueueUp
        expr: >-
          rate(rampctl_plan_wait_seconds_sum[15m]) / rate(rampctl_plan_wait_seconds_count[15m]) > 120
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Plans wait over two minutes for a solver on {{ $labels.instance }}
          description: Add cores, or a replica.

      - alert: RampctlServerErrors
        expr: sum by (instance) (rate(rampctl_requests_total{status=~"5.."}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Requests keep failing on {{ $labels.instance }}
          description: The logs say why.
