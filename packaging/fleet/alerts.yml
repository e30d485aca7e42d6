# Prometheus alert rules for dendro-fleet. Name this file under rule_files, and
# call the job that scrapes /metrics "dendro-fleet".
#
# The servers of one database all report the whole fleet, so rules about the
# fleet drop the label "instance" and fire once.
groups:
  - name: dendro-fleet
    rules:
      - alert: DendroHostsBad
        expr: max without (instance, state) (dendro_fleet_hosts{state="bad"}) > 0
        labels: {severity: critical}
        annotations:
          summary: 'Hosts with a bad verdict: {{ $value }}'

      - alert: DendroHostsSilent
        expr: max without (instance, state) (dendro_fleet_hosts{state="silent"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Hosts without a recent verdict: {{ $value }}'

      # This goes on firing after a reboot has made the host good again.
      - alert: DendroFaultsUnacknowledged
        expr: max without (instance) (dendro_fleet_faults_unacknowledged) > 0
        labels: {severity: warning}
        annotations:
          summary: 'Faults that nobody has acknowledged: {{ $value }}'

      - alert: DendroWebhookBehind
        expr: max without (instance) (dendro_fleet_webhook_backlog_age_seconds) > 300
        labels: {severity: critical}
        annotations:
          summary: 'Alerts have waited over 5 minutes for webhook {{ $labels.webhook }}'

      - alert: DendroFleetAbsent
        expr: absent(dendro_fleet_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No server of the fleet answers, so the other rules cannot fire

      - alert: DendroServerDown
        expr: up{job="dendro-fleet"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} does not answer'

      - alert: DendroDatabaseDown
        expr: dendro_fleet_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} cannot read its database'

      # A full disk lets reads succeed.
      - alert: DendroVerdictsUnrecorded
        expr: dendro_fleet_verdicts_unrecorded > 0 and rate(dendro_fleet_verdicts_recorded_total[5m]) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} cannot record verdicts'

      - alert: DendroServerOverloaded
        expr: dendro_fleet_attestations_waiting > 10 + dendro_fleet_server_hosts / 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} does not keep up with its hosts'
