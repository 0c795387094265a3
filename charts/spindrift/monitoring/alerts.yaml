groups:
  - name: spindrift
    rules:
      - alert: SpindriftOperatorHasNoLeader
        expr: absent(spindrift_operator_leader == 1)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No copy of Spindrift's operator leads.
          description: Sites keep serving, but edits are not applied. Read the operator's log.

      - alert: SpindriftResourceNotReady
        # With no reason or pod among the labels, a new reason or leader does not start the wait again.
        expr: max by (kind, resource_namespace, name) (spindrift_operator_resource_ready{reason!="Suspended"}) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.kind }} {{ $labels.resource_namespace }}/{{ $labels.name }} is not Ready."
          description: The message of its Ready condition says why.

      - alert: SpindriftServerErrors
        expr: >-
          sum by (namespace, site) (rate(spindrift_responses_total{class="5xx"}[5m]))
          / sum by (namespace, site) (rate(spindrift_responses_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.site }} answers {{ $value | humanizePercentage }} of requests with 5xx."
          description: The dashboard's origin panels show whether the origin fails or cannot be reached.

      - alert: SpindriftOriginDown
        expr: min by (namespace, site, origin) (spindrift_origin_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.site }} cannot use its origin {{ $labels.origin }}."
          description: "`spindrift status` shows its last failure."

      - alert: SpindriftCertificateExpires
        expr: min by (namespace, site, secret) (spindrift_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A certificate of {{ $labels.namespace }}/{{ $labels.site }} has under a week left."
          description: Renew it in Secret {{ $labels.secret }}. The replicas take it with no restart.

      - alert: SpindriftPurgesLag
        expr: spindrift_purge_up_to_date == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} may be missing purges."
          description: It revalidates before it serves, which loads the origin. Check that the pool's pods reach each other.

      - alert: SpindriftDiskDegraded
        expr: spindrift_store_disk_degraded == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} cannot write to its disk."
          description: New entries are kept in memory alone. Check that the volume is writable and holds store.disk.

      - alert: SpindriftRemoteDown
        # A remote's link ends at one of the home's replicas, so one that hears it is enough.
        expr: max by (namespace, site, remote) (spindrift_remote_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.site }} does not hear its remote {{ $labels.remote }}."
          description: The site's status.remotes has the reason.

      - alert: SpindriftHomeUnreachable
        expr: min by (namespace, site) (spindrift_home_up) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.site }} is not linked to its home."
          description: It hears no purges, and fills only from its backups. Its status.replicaOf has the reason.

      - alert: SpindriftBackupIncomplete
        expr: min by (namespace, site) (spindrift_backup_complete) == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Backup {{ $labels.namespace }}/{{ $labels.site }} does not hold the whole site."
          description: Its status.replicaOf.backup says whether it is full or still copying.

      - alert: SpindriftTargetDown
        expr: min by (namespace, site, target) (spindrift_redirector_target_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Target {{ $labels.target }} of {{ $labels.namespace }}/{{ $labels.site }} fails its heartbeats."
          description: Clients are sent to the other targets. The Redirector's status has the cause.

      - alert: SpindriftRoutingDataFails
        expr: >-
          increase(spindrift_routing_loads_total{result="failure"}[1h]) > 0
          unless ignoring (result) increase(spindrift_routing_loads_total{result="success"}[1h]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} cannot load its routing data."
          description: It keeps the last good table, if it has one. The Redirector's status has the cause.
