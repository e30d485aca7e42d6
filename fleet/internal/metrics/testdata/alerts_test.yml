# For "promtool test rules".
rule_files: [../../../../packaging/fleet/alerts.yml]
tests:
  - name: a healthy fleet with a short outage of everything fires nothing
    interval: 1m
    input_series:
      - {series: 'dendro_fleet_build_info{instance="a"}', values: '1x4 stale 1x20'}
      - {series: 'up{job="dendro-fleet",instance="a"}', values: '1x4 0 1x20'}
      - {series: 'up{job="other",instance="c"}', values: '0x25'}
      - {series: 'dendro_fleet_database_up{instance="a"}', values: '1x4 0 1x20'}
      - {series: 'dendro_fleet_hosts{instance="a",state="good"}', values: '500x25'}
      - {series: 'dendro_fleet_hosts{instance="a",state="bad"}', values: '0x25'}
      - {series: 'dendro_fleet_hosts{instance="a",state="silent"}', values: '0x4 3x2 0x20'}
      - {series: 'dendro_fleet_faults_unacknowledged{instance="a"}', values: '0x25'}
      - {series: 'dendro_fleet_webhook_backlog_age_seconds{instance="a",webhook="1:chat"}', values: '0x4 60 0x20'}
      - {series: 'dendro_fleet_verdicts_unrecorded{instance="a"}', values: '1x25'}
      - {series: 'dendro_fleet_verdicts_recorded_total{instance="a"}', values: '0+9x25'}
      - {series: 'dendro_fleet_server_hosts{instance="a"}', values: '500x25'}
      - {series: 'dendro_fleet_attestations_waiting{instance="a"}', values: '500x3 50x22'}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 25m, exp_samples: []}

  - name: two servers report each trouble of the fleet once
    interval: 1m
    input_series:
      - {series: 'dendro_fleet_hosts{instance="a",state="bad"}', values: '0 2x2 0x5'}
      - {series: 'dendro_fleet_hosts{instance="b",state="bad"}', values: '0 2x2 0x5'}
      - {series: 'dendro_fleet_hosts{instance="a",state="silent"}', values: '3x9'}
      - {series: 'dendro_fleet_hosts{instance="b",state="silent"}', values: '3x9'}
      - {series: 'dendro_fleet_faults_unacknowledged{instance="a"}', values: '0 1x8'}
      - {series: 'dendro_fleet_faults_unacknowledged{instance="b"}', values: '0 1x8'}
      - {series: 'dendro_fleet_webhook_backlog_age_seconds{instance="a",webhook="1:chat"}', values: '0+60x9'}
      - {series: 'dendro_fleet_webhook_backlog_age_seconds{instance="b",webhook="1:chat"}', values: '0+60x9'}
    alert_rule_test:
      - alertname: DendroHostsBad
        eval_time: 1m
        exp_alerts: [{exp_labels: {severity: critical}, exp_annotations: {summary: 'Hosts with a bad verdict: 2'}}]
      - {alertname: DendroHostsBad, eval_time: 6m, exp_alerts: []}
      - alertname: DendroFaultsUnacknowledged
        eval_time: 6m
        exp_alerts: [{exp_labels: {severity: warning}, exp_annotations: {summary: 'Faults that nobody has acknowledged: 1'}}]
      - alertname: DendroHostsSilent
        eval_time: 6m
        exp_alerts: [{exp_labels: {severity: warning}, exp_annotations: {summary: 'Hosts without a recent verdict: 3'}}]
      - alertname: DendroWebhookBehind
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, webhook: '1:chat'}
            exp_annotations: {summary: 'Alerts have waited over 5 minutes for webhook 1:chat'}

  - name: the only server dies
    interval: 1m
    input_series:
      - {series: 'dendro_fleet_build_info{instance="a"}', values: '1 1 stale'}
      - {series: 'up{job="dendro-fleet",instance="a"}', values: '1 1 0x5'}
    alert_rule_test:
      - alertname: DendroFleetAbsent
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 'No server of the fleet answers, so the other rules cannot fire'}
      - alertname: DendroServerDown
        eval_time: 5m
        exp_alerts: [{exp_labels: {severity: warning, job: dendro-fleet, instance: a}, exp_annotations: {summary: a does not answer}}]

  - name: a server in trouble is named
    interval: 1m
    input_series:
      - {series: 'dendro_fleet_database_up{instance="a"}', values: '0x12'}
      - {series: 'dendro_fleet_verdicts_unrecorded{instance="b"}', values: '4x12'}
      - {series: 'dendro_fleet_verdicts_recorded_total{instance="b"}', values: '70x12'}
      - {series: 'dendro_fleet_server_hosts{instance="c"}', values: '500x12'}
      - {series: 'dendro_fleet_attestations_waiting{instance="c"}', values: '200x12'}
    alert_rule_test:
      - alertname: DendroDatabaseDown
        eval_time: 2m
        exp_alerts: [{exp_labels: {severity: critical, instance: a}, exp_annotations: {summary: a cannot read its database}}]
      - alertname: DendroVerdictsUnrecorded
        eval_time: 4m
        exp_alerts: [{exp_labels: {severity: critical, instance: b}, exp_annotations: {summary: b cannot record verdicts}}]
      - alertname: DendroServerOverloaded
        eval_time: 11m
        exp_alerts: [{exp_labels: {severity: warning, instance: c}, exp_annotations: {summary: c does not keep up with its hosts}}]
