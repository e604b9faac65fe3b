# Alert rules for darc-caster. Scrape each service's /metrics as the job "darc-caster".
groups:
  - name: darc-caster
    rules:
      - alert: CasterUnreachable
        expr: up{job="darc-caster"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: CasterNotReady
        expr: caster_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No data flows on {{ $labels.instance }}; /readyz has the reason"

      - alert: CasterRestarting
        expr: resets(caster_uptime_seconds[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in 15 minutes"

      - alert: CasterWarning
        expr: caster_warnings > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The status of {{ $labels.instance }} has a warning"

      - alert: CasterStationDown
        expr: caster_station_down == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is down on {{ $labels.instance }}"

      - alert: CasterStationDegraded
        expr: caster_station_degraded == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is of little use to a rover on {{ $labels.instance }}"

      - alert: CasterChannelFull
        expr: rate(caster_channel_epochs_dropped_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.channel }} channel of {{ $labels.instance }} drops epochs"

      - alert: CasterChannelLinkDown
        expr: caster_link_connected{link=~"(darc|radio)/.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no transmitter or receiver on {{ $labels.link }}"

      - alert: CasterBrokerDown
        expr: caster_link_connected{link="mqtt"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no connection to its broker"

      - alert: CasterNoSignal
        expr: caster_reception_synchronised == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not receive the {{ $labels.channel }} channel"

      - alert: CasterArchiveFailing
        expr: caster_archive_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its archive"
