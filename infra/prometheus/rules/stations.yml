groups:
  - name: sunsurge-stations
    rules:
      - alert: SunsurgeStationSilent
        expr: |
          min by (station) (sunsurge_data_age_seconds)
            > max by (station) (sunsurge_data_age_limit_seconds)
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: A station has stopped sending.
          description: "{{ $labels.station }}: nothing for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#sunsurgestationsilent

      # Flag 1 is a missing reading, which many loggers give all night.
      - alert: SunsurgeSensorFlagged
        expr: max by (station, sensor) (sunsurge_sensor_quality) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A sensor's readings are not trusted, so it protects no plant.
          description: "{{ $labels.station }}: {{ $labels.sensor }} has quality flag {{ $value }}."
          runbook: docs/runbook.md#sunsurgesensorflagged

      - alert: SunsurgeSourceDown
        expr: max by (station, source) (sunsurge_edge_source_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: An edge agent cannot read an instrument.
          description: "{{ $labels.station }}: the source {{ $labels.source }} fails."
          runbook: docs/runbook.md#sunsurgesourcedown

      - alert: SunsurgeEdgeCutOff
        expr: sunsurge_edge_bus_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: An edge agent cannot reach Kafka, and is spooling.
          description: "{{ $labels.instance }}: its stations raise no alarms until it does."
          runbook: docs/runbook.md#sunsurgeedgecutoff

      - alert: SunsurgeSpoolFilling
        expr: sunsurge_edge_spool_bytes / sunsurge_edge_spool_limit_bytes > 0.8
        labels: { severity: warning }
        annotations:
          summary: An edge agent's spool is nearly full.
          description: "{{ $labels.instance }}: {{ $value | humanizePercentage }} of its limit."
          runbook: docs/runbook.md#sunsurgespoolfilling

      - alert: SunsurgeSpoolUnwritable
        expr: sunsurge_edge_spool_writable == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: An edge agent's disk refuses writes.
          description: "{{ $labels.instance }}: readings cannot be kept."
          runbook: docs/runbook.md#sunsurgespoolunwritable

      - alert: SunsurgeReadingsDropped
        expr: increase(sunsurge_edge_dropped_readings_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: Readings are being lost.
          description: "{{ $labels.instance }}: the spool is full, and drops its oldest."
          runbook: docs/runbook.md#sunsurgereadingsdropped

      - alert: SunsurgeSceneStale
        expr: min by (station) (sunsurge_cloud_scene_age_seconds) > 86400
        for: 15m
        labels: { severity: info }
        annotations:
          summary: A station has had no satellite scene for a day.
          description: "{{ $labels.station }}: the newest is {{ $value | humanizeDuration }} old."
          runbook: docs/runbook.md#sunsurgescenestale
