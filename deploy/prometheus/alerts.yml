# Each alert's `action` says what to do.
groups:
  - name: pumpd
    rules:
      - alert: PumpdDown
        expr: up{job="pumpd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "pumpd at {{ $labels.site }} does not answer."
          action: Check in SCADA that the PLC has taken over, then look at the service and its log.

      - alert: PumpdLoopStuck
        expr: pumpd_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The controlling loop at {{ $labels.site }} is stuck."
          action: Check in SCADA that the PLC has taken over, then restart pumpd and keep its log.

      - alert: PumpdHandedBack
        expr: pumpd_state{state="handed_back"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "pumpd has handed {{ $labels.site }} back to the PLC."
          action: Read the reason on the status page and mend that; pumpd resumes by itself.

      - alert: PumpdLinkDown
        expr: pumpd_link_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "pumpd cannot reach the OPC UA server of {{ $labels.site }}."
          action: Read the cause on the status page, then check the server, the network and the certificates.

      - alert: PumpdPlanStale
        expr: |
          pumpd_plan_age_seconds > 2 * pumpd_replan_interval_seconds
          or (pumpd_healthy unless pumpd_plan_age_seconds)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has no fresh plan."
          action: Look for bad readings or failed searches on the status page, then run `pumpd replan`.

      - alert: PumpdPlanBreaksLimit
        expr: pumpd_plan_violations > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The best plan for {{ $labels.site }} breaks {{ $labels.limit }}."
          action: Read where and when on the status page; bring a pump back, release a hold or move an outage.

      - alert: PumpdTankHeadingOutOfBand
        expr: |
          pumpd_tank_planned_breach_meters > 0
          or (
            # Falling towards the floor within the hour, and well below where the plan has it.
            predict_linear(pumpd_tank_level_meters[15m], 3600) < pumpd_tank_min_level_meters
            and pumpd_tank_planned_level_meters - pumpd_tank_level_meters
              > 0.05 * (pumpd_tank_max_level_meters - pumpd_tank_min_level_meters)
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Tank {{ $labels.tank }} at {{ $labels.site }} is heading out of its band."
          action: Look for a burst or a lost pump, and make every pump available.

      - alert: PumpdTankOutOfBand
        expr: |
          pumpd_tank_level_meters < pumpd_tank_min_level_meters - 0.02
          or pumpd_tank_level_meters > pumpd_tank_max_level_meters + 0.02
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Tank {{ $labels.tank }} at {{ $labels.site }} is outside its band."
          action: Confirm the level in SCADA; if the pumps are not putting it right, pause pumpd and run them by hand.

      - alert: PumpdPumpNotFollowing
        expr: pumpd_pump_following == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pump }} at {{ $labels.site }} does not do as commanded."
          action: Have its starter and its local/remote switch checked; book an outage if it will stay out.

      - alert: PumpdPricesRunningOut
        expr: pumpd_prices_remaining_seconds < 6 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The price file of {{ $labels.site }} ends within 6 hours."
          action: Check the job that fetches prices; pumpd reads the file as soon as it changes.

      - alert: PumpdCertificateExpiring
        expr: pumpd_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The OPC UA {{ $labels.owner }} certificate of {{ $labels.site }} expires within 30 days."
          action: Make a new one, have the other side trust it, and restart pumpd.

      - alert: PumpdNeedsAttention
        expr: |
          pumpd_alarms{code=~"bad_reading|write_failed|triggers_failed|other_controller|extra_start|search_failed|store_failed|state_lost|site_file"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "pumpd at {{ $labels.site }} has the alarm {{ $labels.code }}."
          action: Read the alarm on the status page, which says what is wrong.
