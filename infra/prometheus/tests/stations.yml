rule_files: [../rules/stations.yml]
tests:
  - name: silence goes by each station's limit, and a missing reading is no fault
    interval: 1m
    input_series:
      - { series: 'sunsurge_data_age_seconds{station="fast"}', values: 0+60x20 }
      - { series: 'sunsurge_data_age_limit_seconds{station="fast"}', values: 300x20 }
      - { series: 'sunsurge_data_age_seconds{station="hourly"}', values: 0+60x20 }
      - { series: 'sunsurge_data_age_limit_seconds{station="hourly"}', values: 10800x20 }
      - { series: 'sunsurge_sensor_quality{station="stuck", sensor="s"}', values: 0 4x20 }
      - { series: 'sunsurge_sensor_quality{station="night", sensor="s"}', values: 1x20 }
      - { series: 'sunsurge_sensor_quality{station="spike", sensor="s"}', values: 0x5 2 2 0x10 }
      - { series: 'sunsurge_cloud_scene_age_seconds{station="unseen"}', values: 90000+60x20 }
      - { series: 'sunsurge_cloud_scene_age_seconds{station="night"}', values: 50000+60x20 }
    promql_expr_test:
      - { eval_time: 5m, expr: 'ALERTS{alertstate="firing"}' }
      - eval_time: 7m
        expr: &by_station count by (alertname, station) (ALERTS{alertstate="firing"})
        exp_samples:
          - &silent { labels: '{alertname="SunsurgeStationSilent", station="fast"}', value: 1 }
          - &flagged { labels: '{alertname="SunsurgeSensorFlagged", station="stuck"}', value: 1 }
      - eval_time: 16m
        expr: *by_station
        exp_samples:
          - *silent
          - *flagged
          - { labels: '{alertname="SunsurgeSceneStale", station="unseen"}', value: 1 }

  - name: an edge agent in trouble, beside one with a brief outage
    interval: 1m
    input_series:
      - { series: 'sunsurge_edge_source_up{station="bad", source="f"}', values: 1 0x20 }
      - { series: 'sunsurge_edge_bus_up{instance="bad"}', values: 1 0x20 }
      - { series: 'sunsurge_edge_spool_bytes{instance="bad"}', values: 0 50 90x20 }
      - { series: 'sunsurge_edge_spool_limit_bytes{instance="bad"}', values: 100x20 }
      - { series: 'sunsurge_edge_spool_writable{instance="bad"}', values: 1 0x20 }
      - { series: 'sunsurge_edge_dropped_readings_total{instance="bad"}', values: 0x3 9x20 }
      - { series: 'sunsurge_edge_source_up{station="good", source="f"}', values: 1x4 0x2 1x10 }
      - { series: 'sunsurge_edge_bus_up{instance="good"}', values: 1x4 0x2 1x10 }
      - { series: 'sunsurge_edge_spool_bytes{instance="good"}', values: 70x20 }
      - { series: 'sunsurge_edge_spool_limit_bytes{instance="good"}', values: 100x20 }
      - { series: 'sunsurge_edge_spool_writable{instance="good"}', values: 1x20 }
      - { series: 'sunsurge_edge_dropped_readings_total{instance="good"}', values: 9x20 }
    promql_expr_test:
      - { eval_time: 1m, expr: 'ALERTS{alertstate="firing"}' }
      - eval_time: 7m
        expr: count by (alertname, instance, station) (ALERTS{alertstate="firing"})
        exp_samples:
          - { labels: '{alertname="SunsurgeSourceDown", station="bad"}', value: 1 }
          - { labels: '{alertname="SunsurgeEdgeCutOff", instance="bad"}', value: 1 }
          - { labels: '{alertname="SunsurgeSpoolFilling", instance="bad"}', value: 1 }
          - { labels: '{alertname="SunsurgeSpoolUnwritable", instance="bad"}', value: 1 }
          - { labels: '{alertname="SunsurgeReadingsDropped", instance="bad"}', value: 1 }
