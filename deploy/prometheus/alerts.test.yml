# Run with `promtool test rules alerts.test.yml`. Each fault lasts from minute 10 to minute 39.
rule_files:
  - alerts.yml

evaluation_interval: 1m

tests:
  - name: PumpdDown fires and clears
    interval: 1m
    input_series:
      - series: 'up{job="pumpd", site="north"}'
        values: "1x9 0x29 1x10"
    alert_rule_test:
      - {alertname: PumpdDown, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdDown
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north}
            exp_annotations:
              summary: pumpd at north does not answer.
              action: Check in SCADA that the PLC has taken over, then look at the service and its log.
      - {alertname: PumpdDown, eval_time: 45m, exp_alerts: []}

  - name: PumpdLoopStuck fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_healthy{job="pumpd", site="north"}'
        values: "1x9 0x29 1x10"
    alert_rule_test:
      - {alertname: PumpdLoopStuck, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdLoopStuck
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north}
            exp_annotations:
              summary: The controlling loop at north is stuck.
              action: Check in SCADA that the PLC has taken over, then restart pumpd and keep its log.
      - {alertname: PumpdLoopStuck, eval_time: 45m, exp_alerts: []}

  - name: PumpdHandedBack fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_state{job="pumpd", site="north", state="handed_back"}'
        values: "0x9 1x29 0x10"
    alert_rule_test:
      - {alertname: PumpdHandedBack, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdHandedBack
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north, state: handed_back}
            exp_annotations:
              summary: pumpd has handed north back to the PLC.
              action: Read the reason on the status page and mend that; pumpd resumes by itself.
      - {alertname: PumpdHandedBack, eval_time: 45m, exp_alerts: []}

  - name: PumpdLinkDown fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_link_up{job="pumpd", site="north"}'
        values: "1x9 0x29 1x10"
    alert_rule_test:
      - {alertname: PumpdLinkDown, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdLinkDown
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north}
            exp_annotations:
              summary: pumpd cannot reach the OPC UA server of north.
              action: Read the cause on the status page, then check the server, the network and the certificates.
      - {alertname: PumpdLinkDown, eval_time: 45m, exp_alerts: []}

  - name: PumpdPlanStale fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_plan_age_seconds{job="pumpd", site="north"}'
        values: "600x9 7300x29 600x10"
      - series: 'pumpd_replan_interval_seconds{job="pumpd", site="north"}'
        values: "3600x50"
      - series: 'pumpd_healthy{job="pumpd", site="north"}'
        values: "1x50"
    alert_rule_test:
      - {alertname: PumpdPlanStale, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdPlanStale
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north}
            exp_annotations:
              summary: north has no fresh plan.
              action: Look for bad readings or failed searches on the status page, then run `pumpd replan`.
      - {alertname: PumpdPlanStale, eval_time: 45m, exp_alerts: []}

  - name: PumpdPlanStale fires when there is no plan at all
    interval: 1m
    input_series:
      - series: 'pumpd_healthy{job="pumpd", site="north"}'
        values: "1x50"
      - series: 'pumpd_plan_age_seconds{job="pumpd", site="north"}'
        values: "0x8 stale _x30 0x10"
    alert_rule_test:
      - {alertname: PumpdPlanStale, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdPlanStale
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north}
            exp_annotations:
              summary: north has no fresh plan.
              action: Look for bad readings or failed searches on the status page, then run `pumpd replan`.
      - {alertname: PumpdPlanStale, eval_time: 45m, exp_alerts: []}

  - name: PumpdPlanBreaksLimit fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_plan_violations{job="pumpd", site="north", limit="max_starts"}'
        values: "0x9 1x29 0x10"
    alert_rule_test:
      - {alertname: PumpdPlanBreaksLimit, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdPlanBreaksLimit
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, limit: max_starts}
            exp_annotations:
              summary: The best plan for north breaks max_starts.
              action: Read where and when on the status page; bring a pump back, release a hold or move an outage.
      - {alertname: PumpdPlanBreaksLimit, eval_time: 45m, exp_alerts: []}

  - name: PumpdTankHeadingOutOfBand fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_tank_planned_breach_meters{job="pumpd", site="north", tank="t5"}'
        values: "0x9 0.3x29 0x10"
    alert_rule_test:
      - {alertname: PumpdTankHeadingOutOfBand, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdTankHeadingOutOfBand
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, tank: t5}
            exp_annotations:
              summary: Tank t5 at north is heading out of its band.
              action: Look for a burst or a lost pump, and make every pump available.
      - {alertname: PumpdTankHeadingOutOfBand, eval_time: 45m, exp_alerts: []}

  - name: PumpdTankHeadingOutOfBand fires on a fall that the plan does not know of
    interval: 1m
    input_series:
      - series: 'pumpd_tank_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "3x9 3-0.05x29 3x10"
      - series: 'pumpd_tank_planned_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "3x50"
      - series: 'pumpd_tank_min_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "0.5x50"
      - series: 'pumpd_tank_max_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "4.9x50"
    alert_rule_test:
      - {alertname: PumpdTankHeadingOutOfBand, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdTankHeadingOutOfBand
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, tank: t5}
            exp_annotations:
              summary: Tank t5 at north is heading out of its band.
              action: Look for a burst or a lost pump, and make every pump available.
      - {alertname: PumpdTankHeadingOutOfBand, eval_time: 45m, exp_alerts: []}

  - name: PumpdTankOutOfBand fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_tank_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "3x9 0.4x29 3x10"
      - series: 'pumpd_tank_min_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "0.5x50"
      - series: 'pumpd_tank_max_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "4.9x50"
    alert_rule_test:
      - {alertname: PumpdTankOutOfBand, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdTankOutOfBand
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north, tank: t5}
            exp_annotations:
              summary: Tank t5 at north is outside its band.
              action: Confirm the level in SCADA; if the pumps are not putting it right, pause pumpd and run them by hand.
      - {alertname: PumpdTankOutOfBand, eval_time: 45m, exp_alerts: []}

  - name: PumpdPumpNotFollowing fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_pump_following{job="pumpd", site="north", pump="pmp1"}'
        values: "1x9 0x29 1x10"
    alert_rule_test:
      - {alertname: PumpdPumpNotFollowing, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdPumpNotFollowing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, pump: pmp1}
            exp_annotations:
              summary: pmp1 at north does not do as commanded.
              action: Have its starter and its local/remote switch checked; book an outage if it will stay out.
      - {alertname: PumpdPumpNotFollowing, eval_time: 45m, exp_alerts: []}

  - name: PumpdPricesRunningOut fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_prices_remaining_seconds{job="pumpd", site="north"}'
        values: "90000x9 18000x29 90000x10"
    alert_rule_test:
      - {alertname: PumpdPricesRunningOut, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdPricesRunningOut
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north}
            exp_annotations:
              summary: The price file of north ends within 6 hours.
              action: Check the job that fetches prices; pumpd reads the file as soon as it changes.
      - {alertname: PumpdPricesRunningOut, eval_time: 45m, exp_alerts: []}

  - name: PumpdCertificateExpiring fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_certificate_expiry_timestamp_seconds{job="pumpd", site="north", owner="client"}'
        values: "31536000x9 864000x29 31536000x10"
    alert_rule_test:
      - {alertname: PumpdCertificateExpiring, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdCertificateExpiring
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, owner: client}
            exp_annotations:
              summary: The OPC UA client certificate of north expires within 30 days.
              action: Make a new one, have the other side trust it, and restart pumpd.
      - {alertname: PumpdCertificateExpiring, eval_time: 45m, exp_alerts: []}

  - name: PumpdNeedsAttention fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_alarms{job="pumpd", site="north", code="store_failed"}'
        values: "0x9 1x29 0x10"
    alert_rule_test:
      - {alertname: PumpdNeedsAttention, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdNeedsAttention
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, code: store_failed}
            exp_annotations:
              summary: pumpd at north has the alarm store_failed.
              action: Read the alarm on the status page, which says what is wrong.
      - {alertname: PumpdNeedsAttention, eval_time: 45m, exp_alerts: []}

  - name: PumpdSupplyGuardTripped fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_guard_tripped{job="pumpd", site="north"}'
        values: "0x9 1x29 0x10"
    alert_rule_test:
      - {alertname: PumpdSupplyGuardTripped, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdSupplyGuardTripped
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north}
            exp_annotations:
              summary: The supply guard has left the pumps of north to the PLC.
              action: Check in SCADA that local control is bringing the tank back into its band, and run the pumps by hand if not; then find the cause.
      - {alertname: PumpdSupplyGuardTripped, eval_time: 45m, exp_alerts: []}

  - name: PumpdSupplyGuardLatched fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_guard_latched{job="pumpd", site="north"}'
        values: "0x9 1x29 0x10"
    alert_rule_test:
      - {alertname: PumpdSupplyGuardLatched, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdSupplyGuardLatched
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north}
            exp_annotations:
              summary: The supply guard of north has tripped again and again, and is latched.
              action: Check in SCADA that the tanks are filling, find the cause, then run `pumpd reset`.
      - {alertname: PumpdSupplyGuardLatched, eval_time: 45m, exp_alerts: []}

  - name: PumpdSupplyAtRisk fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_alarms{job="pumpd", site="north", code="supply_at_risk"}'
        values: "0x9 1x29 0x10"
    alert_rule_test:
      - {alertname: PumpdSupplyAtRisk, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdSupplyAtRisk
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north, code: supply_at_risk}
            exp_annotations:
              summary: No plan can keep up supply at north.
              action: Read where and from when on the status page; bring a pump back, or find another supply before then.
      - {alertname: PumpdSupplyAtRisk, eval_time: 45m, exp_alerts: []}

  - name: PumpdOverflow fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_alarms{job="pumpd", site="north", code="overflow"}'
        values: "0x9 1x29 0x10"
    alert_rule_test:
      - {alertname: PumpdOverflow, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdOverflow
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north, code: overflow}
            exp_annotations:
              summary: A tank at north is at its top, or is foreseen to reach it.
              action: Confirm the level in SCADA, and stop what feeds the tank; release any hold on its pumps.
      - {alertname: PumpdOverflow, eval_time: 45m, exp_alerts: []}

  - name: PumpdHighAlarmUnseen fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_alarm_unseen{job="pumpd", site="north", code="tank_low", subject="t5"}'
        values: "_x10 1x29 stale"
    alert_rule_test:
      - {alertname: PumpdHighAlarmUnseen, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdHighAlarmUnseen
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north, code: tank_low, subject: t5}
            exp_annotations:
              summary: Nobody has seen the alarm tank_low t5 at north.
              action: Read it on the status page, even if it is over, and acknowledge it.
      - {alertname: PumpdHighAlarmUnseen, eval_time: 45m, exp_alerts: []}

  - name: A level that misses its limit by too little for an alarm raises no alert
    interval: 1m
    input_series:
      - series: 'pumpd_plan_violations{job="pumpd", site="north", limit="end_level"}'
        values: "1x50"
      - series: 'pumpd_tank_planned_breach_meters{job="pumpd", site="north", tank="t5"}'
        values: "0.003x50"
      - series: 'pumpd_tank_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "0.47x50"
      - series: 'pumpd_tank_min_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "0.5x50"
      - series: 'pumpd_alarms{job="pumpd", site="north", code="plan_breaks_limit"}'
        values: "0x50"
      - series: 'pumpd_alarms{job="pumpd", site="north", code="tank_low"}'
        values: "0x50"
    alert_rule_test:
      - {alertname: PumpdPlanBreaksLimit, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdTankHeadingOutOfBand, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdTankOutOfBand, eval_time: 35m, exp_alerts: []}

  - name: Shelving the one alarm for all broken limits silences their alerts
    interval: 1m
    input_series:
      - series: 'pumpd_plan_violations{job="pumpd", site="north", limit="end_level"}'
        values: "1x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="plan_breaks_limit"}'
        values: "1x50"
    alert_rule_test:
      - {alertname: PumpdPlanBreaksLimit, eval_time: 35m, exp_alerts: []}

  - name: PumpdPressureLow fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_alarms{job="pumpd", site="north", code="pressure_low"}'
        values: "0x9 1x29 0x10"
    alert_rule_test:
      - {alertname: PumpdPressureLow, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdPressureLow
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north, code: pressure_low}
            exp_annotations:
              summary: A measured pressure at north is below its minimum.
              action: Confirm it in SCADA, see that the zone's pumps run, and look for a burst.
      - {alertname: PumpdPressureLow, eval_time: 45m, exp_alerts: []}

  - name: PumpdPumpLockedOut fires and clears
    interval: 1m
    input_series:
      - series: 'pumpd_pump_locked_out{job="pumpd", site="north", pump="pmp1"}'
        values: "0x9 1x29 0x10"
    alert_rule_test:
      - {alertname: PumpdPumpLockedOut, eval_time: 9m, exp_alerts: []}
      - alertname: PumpdPumpLockedOut
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, pump: pmp1}
            exp_annotations:
              summary: pmp1 at north is locked out.
              action: Have it checked on site, then reset it on the status page or with `pumpd reset`.
      - {alertname: PumpdPumpLockedOut, eval_time: 45m, exp_alerts: []}

  - name: One cause is one alert
    interval: 1m
    input_series:
      - series: 'pumpd_guard_tripped{job="pumpd", site="north"}'
        values: "1x50"
      - series: 'pumpd_guard_latched{job="pumpd", site="north"}'
        values: "1x50"
      - series: 'pumpd_state{job="pumpd", site="north", state="handed_back"}'
        values: "1x50"
      - series: 'pumpd_reason{job="pumpd", site="north", reason="supply_guard"}'
        values: "1x50"
      - series: 'pumpd_pump_following{job="pumpd", site="north", pump="pmp1"}'
        values: "0x50"
      - series: 'pumpd_pump_locked_out{job="pumpd", site="north", pump="pmp1"}'
        values: "1x50"
    alert_rule_test:
      - {alertname: PumpdSupplyGuardTripped, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdHandedBack, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdPumpNotFollowing, eval_time: 35m, exp_alerts: []}

  - name: Shelved alarms page nobody
    interval: 1m
    input_series:
      - series: 'pumpd_state{job="pumpd", site="north", state="handed_back"}'
        values: "1x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="handed_back"}'
        values: "1x50"
      - series: 'pumpd_link_up{job="pumpd", site="north"}'
        values: "0x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="link_down"}'
        values: "1x50"
      - series: 'pumpd_plan_age_seconds{job="pumpd", site="north"}'
        values: "9500x50"
      - series: 'pumpd_replan_interval_seconds{job="pumpd", site="north"}'
        values: "3600x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="plan_stale"}'
        values: "1x50"
      - series: 'pumpd_plan_violations{job="pumpd", site="north", limit="tank_max"}'
        values: "1x50"
      - series: 'pumpd_tank_planned_breach_meters{job="pumpd", site="north", tank="t5"}'
        values: "0.3x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="plan_breaks_limit", subject="tank_max t5"}'
        values: "1x50"
      - series: 'pumpd_tank_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "5x50"
      - series: 'pumpd_tank_max_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "4.9x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="tank_high", subject="t5"}'
        values: "1x50"
      - series: 'pumpd_pump_following{job="pumpd", site="north", pump="pmp1"}'
        values: "0x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="not_following", subject="pmp1"}'
        values: "1x50"
      - series: 'pumpd_pump_locked_out{job="pumpd", site="north", pump="pmp2"}'
        values: "1x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="no_flow", subject="pmp2"}'
        values: "1x50"
      - series: 'pumpd_alarms{job="pumpd", site="north", code="water_loss"}'
        values: "1x50"
      - series: 'pumpd_alarms_shelved{job="pumpd", site="north", code="water_loss"}'
        values: "1x50"
    alert_rule_test:
      - {alertname: PumpdHandedBack, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdLinkDown, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdPlanStale, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdPlanBreaksLimit, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdTankHeadingOutOfBand, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdTankOutOfBand, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdPumpNotFollowing, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdPumpLockedOut, eval_time: 35m, exp_alerts: []}
      - {alertname: PumpdNeedsAttention, eval_time: 35m, exp_alerts: []}

  - name: A shelf silences nothing else
    interval: 1m
    input_series:
      - series: 'pumpd_pump_locked_out{job="pumpd", site="north", pump="pmp1"}'
        values: "1x50"
      - series: 'pumpd_pump_locked_out{job="pumpd", site="north", pump="pmp2"}'
        values: "1x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="locked_out", subject="pmp1"}'
        values: "1x50"
      - series: 'pumpd_tank_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "0.4x50"
      - series: 'pumpd_tank_min_level_meters{job="pumpd", site="north", tank="t5"}'
        values: "0.5x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="tank_high", subject="t5"}'
        values: "1x50"
      - series: 'pumpd_plan_violations{job="pumpd", site="north", limit="max_starts"}'
        values: "2x50"
      - series: 'pumpd_alarm_shelved{job="pumpd", site="north", code="plan_breaks_limit", subject="max_starts pmp1"}'
        values: "1x50"
      - series: 'pumpd_alarms{job="pumpd", site="north", code="bad_reading"}'
        values: "2x50"
      - series: 'pumpd_alarms_shelved{job="pumpd", site="north", code="bad_reading"}'
        values: "1x50"
    alert_rule_test:
      - alertname: PumpdPumpLockedOut
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, pump: pmp2}
            exp_annotations:
              summary: pmp2 at north is locked out.
              action: Have it checked on site, then reset it on the status page or with `pumpd reset`.
      - alertname: PumpdTankOutOfBand
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, job: pumpd, site: north, tank: t5}
            exp_annotations:
              summary: Tank t5 at north is outside its band.
              action: Confirm the level in SCADA; if the pumps are not putting it right, pause pumpd and run them by hand.
      - alertname: PumpdPlanBreaksLimit
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, limit: max_starts}
            exp_annotations:
              summary: The best plan for north breaks max_starts.
              action: Read where and when on the status page; bring a pump back, release a hold or move an outage.
      - alertname: PumpdNeedsAttention
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pumpd, site: north, code: bad_reading}
            exp_annotations:
              summary: pumpd at north has the alarm bad_reading.
              action: Read the alarm on the status page, which says what is wrong.
