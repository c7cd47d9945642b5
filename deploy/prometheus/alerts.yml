# Each alert's `action` says what to do. An alert is silent while an operator has shelved the alarm for the same
# thing; the alarms about the supply of water cannot be shelved.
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

      - alert: PumpdSupplyGuardTripped
        expr: pumpd_guard_tripped == 1 unless pumpd_guard_latched == 1
        labels: {severity: critical}
        annotations:
          summary: "The supply guard has left the pumps of {{ $labels.site }} to the PLC."
          action: Check in SCADA that local control is bringing the tank back into its band, and run the pumps by hand if not; then find the cause.

      - alert: PumpdSupplyGuardLatched
        expr: pumpd_guard_latched == 1
        labels: {severity: critical}
        annotations:
          summary: "The supply guard of {{ $labels.site }} has tripped again and again, and is latched."
          action: Check in SCADA that the tanks are filling, find the cause, then run `pumpd reset`.

      - alert: PumpdSupplyAtRisk
        expr: pumpd_alarms{code="supply_at_risk"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No plan can keep up supply at {{ $labels.site }}."
          action: Read where and from when on the status page; bring a pump back, or find another supply before then.

      - alert: PumpdOverflow
        expr: pumpd_alarms{code="overflow"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A tank at {{ $labels.site }} is at its top, or is foreseen to reach it."
          action: Confirm the level in SCADA, and stop what feeds the tank; release any hold on its pumps.

      - alert: PumpdHighAlarmUnseen
        expr: pumpd_alarm_unseen == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Nobody has seen the alarm {{ $labels.code }} {{ $labels.subject }} at {{ $labels.site }}."
          action: Read it on the status page, even if it is over, and acknowledge it.

      - alert: PumpdPressureLow
        expr: pumpd_alarms{code="pressure_low"} > 0
        labels: {severity: critical}
        annotations:
          summary: "A measured pressure at {{ $labels.site }} is below its minimum."
          action: Confirm it in SCADA, see that the zone's pumps run, and look for a burst.

      - alert: PumpdHandedBack
        expr: |
          pumpd_state{state="handed_back"} == 1
          unless on (site, instance) pumpd_reason{reason="supply_guard"} == 1
          unless on (site, instance) pumpd_alarm_shelved{code="handed_back"}
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "pumpd has handed {{ $labels.site }} back to the PLC."
          action: Read the reason on the status page and mend that; pumpd resumes by itself.

      - alert: PumpdLinkDown
        expr: pumpd_link_up == 0 unless on (site, instance) pumpd_alarm_shelved{code="link_down"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "pumpd cannot reach the OPC UA server of {{ $labels.site }}."
          action: Read the cause on the status page, then check the server, the network and the certificates.

      - alert: PumpdPlanStale
        expr: |
          pumpd_plan_age_seconds > 2 * pumpd_replan_interval_seconds
            unless on (site, instance) pumpd_alarm_shelved{code="plan_stale"}
          or (pumpd_healthy unless pumpd_plan_age_seconds)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has no fresh plan."
          action: Look for bad readings or failed searches on the status page, then run `pumpd replan`.

      - alert: PumpdPlanBreaksLimit
        expr: |
          pumpd_plan_violations > 0
          # The alarm leaves out levels that miss their limits by too little to matter.
          unless on (site, instance) pumpd_alarms{code="plan_breaks_limit"} == 0
          unless on (site, instance) pumpd_alarm_shelved{code="plan_breaks_limit", subject=""}
          unless pumpd_plan_violations <= on (site, instance, limit) group_left count by (site, instance, limit) (
            label_replace(pumpd_alarm_shelved{code="plan_breaks_limit"}, "limit", "$1", "subject", "([^ ]+) .*")
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The best plan for {{ $labels.site }} breaks {{ $labels.limit }}."
          action: Read where and when on the status page; bring a pump back, release a hold or move an outage.

      - alert: PumpdTankHeadingOutOfBand
        expr: |
          pumpd_tank_planned_breach_meters > 0
            unless on (site, instance) pumpd_alarms{code="plan_breaks_limit"} == 0
            unless on (site, instance) pumpd_alarm_shelved{code="plan_breaks_limit", subject=""}
            unless on (site, instance, tank)
              label_replace(pumpd_alarm_shelved{code="plan_breaks_limit"}, "tank", "$1", "subject", "tank_m.. (.*)")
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
            unless on (site, instance) pumpd_alarms{code="tank_low"} == 0
          or pumpd_tank_level_meters > pumpd_tank_max_level_meters + 0.02
            unless on (site, instance) pumpd_alarms{code="tank_high"} == 0
            unless on (site, instance, tank)
              label_replace(pumpd_alarm_shelved{code="tank_high"}, "tank", "$1", "subject", "(.*)")
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Tank {{ $labels.tank }} at {{ $labels.site }} is outside its band."
          action: Confirm the level in SCADA; if the pumps are not putting it right, pause pumpd and run them by hand.

      - alert: PumpdPumpLockedOut
        expr: |
          pumpd_pump_locked_out == 1
          unless on (site, instance, pump)
            label_replace(pumpd_alarm_shelved{code=~"locked_out|no_flow"}, "pump", "$1", "subject", "(.*)")
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pump }} at {{ $labels.site }} is locked out."
          action: Have it checked on site, then reset it on the status page or with `pumpd reset`.

      - alert: PumpdPumpNotFollowing
        expr: |
          pumpd_pump_following == 0
          unless pumpd_pump_locked_out == 1
          unless on (site, instance, pump)
            label_replace(pumpd_alarm_shelved{code="not_following"}, "pump", "$1", "subject", "(.*)")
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
          pumpd_alarms{code=~"bad_reading|write_failed|triggers_failed|other_controller|extra_start|search_failed|store_failed|state_lost|site_file|group_rule|volume_exceeded|water_loss|instrument|pump_worn|plc_restart|server_unfit"} > 0
          unless pumpd_alarms <= pumpd_alarms_shelved
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "pumpd at {{ $labels.site }} has the alarm {{ $labels.code }}."
          action: Read the alarm on the status page, which says what is wrong.
