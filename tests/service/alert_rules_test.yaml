# For `promtool test rules`. Each case names all the alerts that fire.
rule_files: [../../service/alert_rules.yaml]
tests:
  - name: an alarm pages once through a change of replica, until it is acknowledged
    interval: 1m
    input_series:
      - {series: 'up{job="rampctl"}', values: 1x20}
      - series: rampctl_alarm{instance="a", network="ring", kind="queue_over_limit", subject="A1", severity="critical"}
        values: 1 1 1 stale
      - series: rampctl_alarm{instance="b", network="ring", kind="queue_over_limit", subject="A1", severity="critical"}
        values: _ _ _ 1x17
      - series: rampctl_alarm_acknowledged{instance="b", network="ring", kind="queue_over_limit", subject="A1"}
        values: _ _ _ 0 0 0 1x14
    promql_expr_test:
      - expr: &firing ALERTS{alertstate="firing"}
        eval_time: 4m
        exp_samples:
          - {labels: 'ALERTS{alertname="RampctlAlarm", alertstate="firing", network="ring", kind="queue_over_limit", subject="A1", severity="critical"}', value: 1}
      - {expr: *firing, eval_time: 10m, exp_samples: []}

  - name: a sound service and its standby are quiet
    interval: 1m
    input_series:
      - {series: 'up{job="rampctl", instance="a"}', values: 1x40}
      - {series: 'rampctl_in_control{instance="a", network="ring"}', values: 1x40}
      - {series: 'rampctl_in_control{instance="b", network="ring"}', values: 0x40}
      - {series: 'rampctl_feed_age_seconds{instance="a", network="ring"}', values: 12x40}
      - {series: 'rampctl_optimiser_replacements_total{instance="a"}', values: 0x20 1x20}
      - {series: 'rampctl_plan_wait_seconds_sum{instance="a"}', values: 0+5x40}
      - {series: 'rampctl_plan_wait_seconds_count{instance="a"}', values: 0+1x40}
      - {series: 'rampctl_requests_total{instance="a", status="503"}', values: 0x20 4x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 25m, exp_samples: []}
      - {expr: *firing, eval_time: 40m, exp_samples: []}

  - name: each trouble that raises no alarm has its alert
    interval: 1m
    input_series:
      - {series: 'up{job="rampctl", instance="c"}', values: 0x40}
      - {series: 'rampctl_in_control{instance="a", network="none"}', values: 0x40}
      - {series: 'rampctl_in_control{instance="a", network="two"}', values: 1x40}
      - {series: 'rampctl_in_control{instance="b", network="two"}', values: 1x40}
      - {series: 'rampctl_optimiser_replacements_total{instance="a"}', values: 0+1x40}
      - {series: 'rampctl_plan_wait_seconds_sum{instance="a"}', values: 0+200x40}
      - {series: 'rampctl_plan_wait_seconds_count{instance="a"}', values: 0+1x40}
      - {series: 'rampctl_requests_total{instance="a", status="500"}', values: 0+1x40}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="RampctlDown"}', value: 1}
          - {labels: '{alertname="RampctlNetworkUncontrolled"}', value: 1}
          - {labels: '{alertname="RampctlNetworkControlledTwice"}', value: 1}
          - {labels: '{alertname="RampctlFeedNeverStarted"}', value: 1}
          - {labels: '{alertname="RampctlOptimiserUnstable"}', value: 1}
          - {labels: '{alertname="RampctlPlansQueueUp"}', value: 1}
          - {labels: '{alertname="RampctlServerErrors"}', value: 1}
