# Alert rules for every cellnap that a Prometheus scrapes, whatever its job is called.
# They need no per-cell series, and assume no length of snapshot. Gauges hold for a snapshot, which
# may be long; counters catch what a short one would hide between two scrapes.
# This file is in the chart because Helm reads nothing outside it. It is not a template.
groups:
  - name: cellnap-network
    rules:
      - alert: CellnapNodeSilent
        expr: cellnap_network_silent_nodes{mode="live"} > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has no data from {{ $value }} node(s)."
          description: >-
            Silent (ten at most):
            {{- range printf "cellnap_network_suspect_info{trouble='silent-node',job=%q,instance=%q}"
            $labels.job $labels.instance | query | sortByLabel "name" }} {{ .Labels.name }}{{ end }}.
            Cells that relied on them are kept awake.
          action: >-
            Check the nodes' agents, their link to the controller, and their clocks. If their
            reports arrive and are refused, cellnap_reports_total and the daemon's log say why.

      - alert: CellnapWakeOverdue
        expr: cellnap_overdue_wakes > 0 and on (job, instance) cellnap_info{mode="live"}
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} cell(s) of {{ $labels.instance }} were told to wake and have not."
          description: >-
            Not woken (ten at most):
            {{- range printf "cellnap_network_suspect_info{trouble='overdue-wake',job=%q,instance=%q}"
            $labels.job $labels.instance | query | sortByLabel "name" }} {{ .Labels.name }}{{ end }}.
            The controller repeats the order, and wakes other cells that can help.
          action: >-
            Switch the cells on through the network's own management, and look at their radios'
            alarms. Then keep them on with `cellnap pin CELL` until the cause is known.

      - alert: CellnapOverloadBesideSleepingCell
        expr: |
          increase(cellnap_network_overloads_total{mode="live"}[15m]) > 0
          or cellnap_network_overloaded_hosts{mode="live"} > 0
        labels:
          severity: warning
        annotations:
          summary: "A cell of {{ $labels.instance }} was overloaded with a sleeping cell's users."
          description: >-
            The controller wakes the cells that would relieve it. In the last snapshot:
            {{- range printf "cellnap_network_suspect_info{trouble='overloaded-host',job=%q,instance=%q}"
            $labels.job $labels.instance | query | sortByLabel "name" }} {{ .Labels.name }}
            {{- else }} none{{ end }}.
          action: >-
            Find the wakes with the reason `overload` in the daemon's log, and run
            `cellnap explain CELL`. For a known event, `cellnap pin` the cells. If it recurs,
            lower --max-load, and make sure that nodes send urgent reports.

      - alert: CellnapPromiseBroken
        # Not the slowdown itself: a small site may pass --max-slowdown and be within its floor.
        expr: cellnap_network_day_allowance_used_ratio{mode="live"} > 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: >-
            Sleep under {{ $labels.instance }} has cost users an estimated
            {{ $value | humanizePercentage }} of the last day's allowance.
          description: >-
            User throughput, slow traffic or unserved traffic is past its limit. The guard wakes
            the cells that cost users most, and the figure falls as the day's account recovers.
          action: >-
            Run `cellnap status` to see which measure it is. If it recurs, have nodes send user
            throughput, samples and urgent reports, and check `covered_by`. `cellnap pause` wakes
            every cell.

  - name: cellnap-controller
    rules:
      - alert: CellnapPolicyFailing
        # A policy may be set aside for 64 snapshots, long after its last failure.
        expr: |
          sum without (fault) (increase(cellnap_policy_failures_total[15m])) > 0
          or (
            sum without (fault) (cellnap_policy_failures_total) > 0
            and on (job, instance) cellnap_network_verdicts{reason="policy-failed"} > 0
          )
        labels:
          severity: warning
        annotations:
          summary: "The policy {{ $labels.policy }} failed at {{ $labels.instance }}."
          description: While it is set aside, its cells are kept awake and save nothing.
          action: >-
            Read the fault in the daemon's log. Mend the policy, or raise --policy-timeout if it
            is only slow. It is tried again by itself.

      - alert: CellnapStoreFailing
        expr: cellnap_store_failing == 1 or increase(cellnap_store_failures_total[15m]) > 3
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot write to its store."
          description: Wakes still work. New sleeps, pins and the journal need the store.
          action: >-
            Read the error in the daemon's log. Free the disk or bring the database back, and
            lower --retention if the journal filled it. Do not restart the daemon first.

      - alert: CellnapReloadRefused
        expr: cellnap_last_reload_successful == 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused its new settings."
          description: It runs on with the old ones, but may not start again with the new.
          action: Read the cause in the daemon's log, mend the file, and send SIGHUP again.

      - alert: CellnapDown
        expr: up == 0 and on (job, instance) max_over_time(cellnap_info[1d])
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The controller at {{ $labels.instance }} does not answer."
          description: Unless a standby took over, nodes wake their cells as the leases end.
          action: >-
            Read the daemon's last log lines, and start it. If it runs, Prometheus's page of
            targets says why the scrape fails: a 401 is a wrong token.

      - alert: CellnapAbsent
        expr: absent(cellnap_info)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Prometheus sees no controller at all.
          description: None runs, or none is scraped. No other alert can be trusted meanwhile.
          action: Check that the daemon runs, then the scrape job or ServiceMonitor, and its token.

      - alert: CellnapNotDeciding
        expr: |
          time() - cellnap_last_progress_timestamp_seconds > 2 * cellnap_snapshot_length_seconds + 60
          and cellnap_owner == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has decided nothing for {{ $value | humanizeDuration }}."
          description: It is up, but renews no sleep, so nodes wake their cells as the leases end.
          action: >-
            Run `cellnap status`. With --clock reports, only reports move time on, so check the
            nodes and the broker. Otherwise keep the daemon's log, and restart it.

      - alert: CellnapRestarting
        # Each start resets the wait for a decision, so the alert above would never fire.
        expr: changes(process_start_time_seconds[30m]) > 3 and on (job, instance) cellnap_info
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} started {{ $value }} times in half an hour."
          description: It may never last until a snapshot closes.
          action: Read the log from before a restart, and check the process's memory limit.

      - alert: CellnapAreaHasNoOwner
        # The pods of a shard may vanish altogether, so an area is remembered for a day,
        # unless it may have been a shadow's.
        expr: |
          group by (namespace, job, area) (
            max_over_time(cellnap_area_owned[1d])
            unless on (job, instance) max_over_time(cellnap_info{mode="shadow"}[1d])
            or cellnap_area_owned and on (job, instance) cellnap_info{mode="live"}
          )
          unless on (namespace, job, area) (
            cellnap_area_owned == 1 and on (job, instance) cellnap_info{mode="live"}
          )
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: >-
            No controller of {{ $labels.job }} decides for
            {{ with $labels.area }}the area {{ . }}{{ else }}the cells that are in no area{{ end }}.
          description: Nodes wake their cells as the leases end.
          action: >-
            Check that a controller for it runs. If only standbys do, check that they reach
            PostgreSQL. If the area was retired, silence this for a day.
