image:
  # No image is published. Build deploy/Dockerfile, and push it to a registry of your own.
  repository: cellnap
  # By default, the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# The cells file: --set-file cells=cells.csv. This one is a sample.
cells: |
  cell,node,may_sleep,covered_by
  enb1-800,enb1,false,
  enb1-2600,enb1,true,enb1-800

# Keys of the daemon's --config file, such as {snapshot: 5m, policy: [overload], shadow: true}.
# The guard's limits go here too, such as {max_slowdown: 3%, min_speed: 2Mb/s}. Put no secret here.
settings:
  # Kubernetes restarts the daemon, and that should make no wave of switching.
  on_stop: keep

# More files for the folder of the settings, by name, such as a policy of your own.
files: {}

# Without shards, one pod keeps a SQLite store on this volume.
persistence:
  size: 5Gi
  storageClass: ""

# Each shard gets its own pods and Service, and needs `postgres`:
#   - {name: north, areas: [harbour, hills]}
# A single shard with no areas manages every cell, and so is a plain standby pair.
shards: []
# Pods of each shard that wait to take over.
standbys: 1
postgres:
  # A Secret that holds postgresql://USER:PASSWORD@HOST/DATABASE under `key`.
  secret: ""
  key: uri

# A Secret with the HTTP token under the key `token`. By default the chart makes one.
tokenSecret: ""

grpc:
  enabled: true
  # A Secret with tls.crt, tls.key, and the ca.crt that signs nodes' certificates.
  # By default the chart makes an authority and a certificate, and keeps them over upgrades.
  tlsSecret: ""
  # More names for the certificate that the chart makes, for nodes outside the cluster.
  dnsNames: []

mqtt:
  # mqtts://HOST:PORT
  url: ""
  user: ""
  # A Secret with the key `password`.
  passwordSecret: ""
  # A Secret with the key `ca.crt`, if no public authority vouches for the broker.
  caSecret: ""

# The Service for nodes. The one for HTTP always stays inside the cluster.
service:
  type: ClusterIP
  annotations: {}

# Both need the Prometheus Operator. `auto` makes them where it is installed.
serviceMonitor:
  enabled: auto
  interval: 30s
  labels: {}
# The rules watch every cellnap that a Prometheus scrapes, so enable them in one release only.
prometheusRule:
  enabled: auto
  labels: {}

resources:
  requests: {cpu: 500m, memory: 512Mi}
  limits: {cpu: "2", memory: 2Gi}

# For a cells file that is past a ConfigMap's 1 MiB, mount it and name it in settings.cells.
extraVolumes: []
extraVolumeMounts: []
extraEnv: []
podAnnotations: {}
nodeSelector: {}
tolerations: []
