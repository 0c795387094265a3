# Generated from crds/ by `npm run generate`. Edit the schemas, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: redirectors.spindrift.dev
  labels:
    app.kubernetes.io/name: spindrift
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: spindrift.dev
  scope: Namespaced
  names:
    kind: Redirector
    listKind: RedirectorList
    plural: redirectors
    singular: redirector
    shortNames:
      - redir
    categories:
      - spindrift
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.replicas
          statusReplicasPath: .status.replicas
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Replicas
          type: integer
          jsonPath: .spec.replicas
        - name: Available
          type: integer
          jsonPath: .status.readyReplicas
        - name: Hosts
          type: string
          jsonPath: .spec.hosts
          priority: 1
        - name: Serial
          type: string
          jsonPath: .status.serial
          priority: 1
        - name: Policy
          type: string
          jsonPath: .spec.policy
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: Sends each client to the best live target, by DNS or HTTP.
          required:
            - spec
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              required:
                - hosts
              x-kubernetes-validations:
                - rule: has(self.siteRef) || has(self.targets)
                  message: give siteRef, targets or both
                - rule: has(self.http) || has(self.dns)
                  message: give http, dns or both
                - rule: "!has(self.http) || !has(self.dns) || self.http.port == 0 || self.http.port != self.dns.port"
                  message: give http and dns different ports
                  fieldPath: .dns
                - rule: "!has(self.siteRef) || !has(self.targets) || self.targets.all(t, t.name != self.siteRef.name)"
                  message: the site in siteRef is a target under its own name; give the listed target another
                  fieldPath: .targets
              description: Sends each client to the best live target, by DNS or HTTP.
              properties:
                hosts:
                  minItems: 1
                  maxItems: 256
                  type: array
                  description: The names whose clients are sent to a target. A name may start with `*.`.
                  items:
                    type: string
                    maxLength: 253
                    pattern: ^(\*\.)?[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*\.?$
                policy:
                  default: RoundRobin
                  description: "How a live target is chosen. Static: the first. RoundRobin: each in turn. WeightedRoundRobin: in turn, by
                    weight. AS: the fewest autonomous systems away. BalancedAS: the nearest that is not over its share
                    of weight."
                  type: string
                  enum:
                    - Static
                    - RoundRobin
                    - WeightedRoundRobin
                    - AS
                    - BalancedAS
                pins:
                  description: Sends networks to given targets while one of those lives. The most specific network wins.
                  maxItems: 256
                  type: array
                  items:
                    type: object
                    required:
                      - from
                      - targets
                    properties:
                      from:
                        minItems: 1
                        maxItems: 1024
                        type: array
                        description: Networks that hold the client's address.
                        items:
                          type: string
                          maxLength: 49
                          pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                      targets:
                        minItems: 1
                        maxItems: 64
                        type: array
                        description: Names of targets, remotes included. The policy chooses among the live ones.
                        items:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                fallback:
                  description: "Where clients go when no target lives. Absent: to all enabled targets."
                  type: object
                  x-kubernetes-validations:
                    - rule: has(self.url) || has(self.addresses)
                      message: give url, addresses or both
                  properties:
                    url:
                      description: "Where HTTP clients are sent; the request's path and query follow it. Heartbeats take its scheme, host and
                        port. Absent: `http://` and an address."
                      type: string
                      maxLength: 2048
                      pattern: ^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$
                    addresses:
                      description: "The addresses for DNS answers. Absent: those that the host in `url` resolves to."
                      minItems: 1
                      maxItems: 16
                      type: array
                      items:
                        type: string
                        maxLength: 45
                        x-kubernetes-validations:
                          - rule: isIP(self)
                            message: write an IP address such as 192.0.2.1 or 2001:db8::1
                heartbeat:
                  description: How each address of each target is probed.
                  default:
                    interval: 2s
                    path: /
                    failures: 2
                  type: object
                  properties:
                    interval:
                      default: 2s
                      description: The time between heartbeats. One has failed if three quarters of that, or 10s, pass with no answer.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    path:
                      default: /
                      description: What a heartbeat asks for, with GET. Any status but 421 and 5xx shows that the target lives.
                      type: string
                      maxLength: 2048
                      pattern: ^\/[!-~]*$
                    failures:
                      default: 2
                      description: How many heartbeats in a row must fail to take a target out.
                      type: integer
                      minimum: 1
                      maximum: 100
                    host:
                      description: "The Host that heartbeats name. Absent: with `http`, the name in the target's `url`; otherwise the first of
                        `hosts`."
                      type: string
                      minLength: 1
                      maxLength: 259
                      pattern: ^[\t -~]*$
                    tls:
                      description: How heartbeats check the certificate of an https target.
                      type: object
                      properties:
                        caSecretRef:
                          description: Certificates to trust in place of the public authorities, in PEM form.
                          type: object
                          required:
                            - name
                            - key
                          properties:
                            name:
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              description: The Secret's name, in this namespace.
                            key:
                              type: string
                              maxLength: 253
                              pattern: ^[-._a-zA-Z0-9]+$
                              description: The key in that Secret.
                        insecureSkipVerify:
                          description: Takes any certificate, even one that clients would refuse.
                          type: boolean
                http:
                  description: Redirects by HTTP.
                  type: object
                  properties:
                    port:
                      default: 8080
                      description: The port that a replica listens on. Under `spindrift up`, 0 picks a free one.
                      type: integer
                      minimum: 0
                      maximum: 65535
                    servicePort:
                      description: "The Service's port for this listener. Absent: the same as `port`."
                      type: integer
                      minimum: 1
                      maximum: 65535
                    tls:
                      description: Makes the listener speak TLS. A renewed Secret is taken up with no restart.
                      type: object
                      required:
                        - secretName
                      properties:
                        secretName:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          description: A `kubernetes.io/tls` Secret. It also serves the names that no certificate covers.
                        extraSecretNames:
                          description: More Secrets. Each serves the clients that ask by SNI for a name that its certificate covers.
                          maxItems: 256
                          type: array
                          items:
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            description: A `kubernetes.io/tls` Secret.
                    proxyProtocol:
                      description: Requires a PROXY header, version 1 or 2, at the start of each connection.
                      type: object
                      required:
                        - from
                      properties:
                        from:
                          minItems: 1
                          maxItems: 1024
                          type: array
                          description: The load balancers' networks. Nobody else may connect.
                          items:
                            type: string
                            maxLength: 49
                            pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                    status:
                      default: 302
                      description: The status for GET and HEAD. Other methods get 307 for 302 and 308 for 301, which keep the method.
                      type: integer
                      x-kubernetes-validations:
                        - rule: self in [301, 302, 307, 308]
                          message: write 302, 307, 301 or 308
                trustedProxies:
                  description: "The networks of proxies whose Forwarded and X-Forwarded-* headers count. Absent: nobody's do."
                  maxItems: 1024
                  type: array
                  items:
                    type: string
                    maxLength: 49
                    pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                trustedHeader:
                  description: "The header that the trusted proxies write; the other is ignored. X-Forwarded-For brings -Proto, -Host and
                    -Port with it. Absent: X-Forwarded-For where a request has it, otherwise Forwarded."
                  type: string
                  enum:
                    - X-Forwarded-For
                    - Forwarded
                dns:
                  description: Answers as the authoritative DNS server of a zone.
                  type: object
                  properties:
                    port:
                      default: 5353
                      description: The UDP and TCP port that a replica listens on. The Service exposes it as 53.
                      type: integer
                      minimum: 0
                      maximum: 65535
                    zone:
                      description: "The zone to answer for. Absent: the first of `hosts`."
                      type: string
                      maxLength: 253
                      pattern: ^[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*\.?$
                    nameservers:
                      description: "The zone's NS records, as its parent lists them. Absent: none, and resolvers keep to the parent's."
                      minItems: 1
                      maxItems: 13
                      type: array
                      items:
                        type: string
                        maxLength: 253
                        pattern: ^[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*\.?$
                    ttl:
                      default: 30s
                      description: How long resolvers may keep an answer, a negative one too.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    maxAddresses:
                      default: 3
                      description: The most addresses in one answer for a host.
                      type: integer
                      minimum: 1
                      maximum: 64
                    records:
                      description: Fixed records, besides the addresses of `hosts`.
                      maxItems: 1024
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - type
                          - value
                        properties:
                          name:
                            type: string
                            maxLength: 253
                            pattern: ^(\*\.)?[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*\.?$
                            description: The full name, in the zone. It may start with `*.`.
                          type:
                            type: string
                            enum:
                              - A
                              - AAAA
                              - CNAME
                              - TXT
                              - MX
                              - CAA
                            description: The record's type.
                          value:
                            type: string
                            maxLength: 4096
                            description: An address, a full name, text with no quotes around it, `10 mail.example.org` or `0 issue
                              "letsencrypt.org"`.
                          ttl:
                            description: "How long resolvers may keep it. Absent: `dns.ttl`."
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                    rateLimit:
                      description: Keeps the server from being used to flood a forged address.
                      default:
                        responsesPerSecond: 1000
                        slip: 2
                      type: object
                      properties:
                        responsesPerSecond:
                          default: 1000
                          description: How many like answers one /24 or /56 gets over UDP in a second. 0 turns the limit off.
                          type: integer
                          minimum: 0
                          maximum: 1000000
                        slip:
                          default: 2
                          description: "One in this many queries over the limit is told to use TCP, and the rest get silence. 0: all do."
                          type: integer
                          minimum: 0
                          maximum: 100
                        exempt:
                          description: Networks that are never limited, such as your own resolvers.
                          maxItems: 1024
                          type: array
                          items:
                            type: string
                            maxLength: 49
                            pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                routing:
                  description: "The map of the Internet for AS and BalancedAS. Absent: they use list order."
                  type: object
                  required:
                    - sources
                  properties:
                    sources:
                      minItems: 1
                      maxItems: 16
                      type: array
                      description: "`show ip bgp` text, MRT, pfx2as or as-rel; plain, gzip or bzip2. The format is found from the content.
                        Where two give the same prefix, the later wins."
                      items:
                        type: object
                        x-kubernetes-validations:
                          - rule: has(self.path) != has(self.url)
                            message: give either path or url
                        properties:
                          path:
                            description: A file. In a cluster, mount it through `podTemplate`.
                            type: string
                            minLength: 1
                            maxLength: 4096
                          url:
                            description: A URL that each replica downloads.
                            type: string
                            maxLength: 2048
                            pattern: ^https?:\/\/[^/?#@\s]+([/?]\S*)?$
                    reloadAfter:
                      default: 1d
                      description: How long after a load the sources are read again. A load that fails is tried again sooner.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                logLevel:
                  default: Info
                  description: The least level of the messages that replicas log. It changes live, and does not affect the access log.
                  type: string
                  enum:
                    - Debug
                    - Info
                    - Warn
                    - Error
                siteRef:
                  description: A CacheSite that is the first target, at its Service's addresses. Its remotes come next.
                  type: object
                  required:
                    - name
                  properties:
                    name:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      description: The CacheSite's name, in this namespace. The target takes the same name.
                    listener:
                      description: "The listener that gets heartbeats. Absent: the first, preferring one with no PROXY protocol and no TLS."
                      type: string
                      maxLength: 15
                      pattern: ^[a-z](-?[a-z0-9])*$
                    url:
                      description: "Where HTTP clients are sent. Absent: that listener, at the site's address."
                      type: string
                      maxLength: 2048
                      pattern: ^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$
                    weight:
                      default: 1
                      description: Its share of clients under WeightedRoundRobin and BalancedAS. 0 takes it out under every policy.
                      type: integer
                      minimum: 0
                      maximum: 32767
                    disabled:
                      default: false
                      description: Takes it out of the answers. It still gets heartbeats.
                      type: boolean
                    asn:
                      description: "The autonomous system that it is in. Absent: the one that the routing data gives for its addresses."
                      type: integer
                      minimum: 1
                      maximum: 4294967295
                    proxyProtocol:
                      description: "Whether heartbeats start with a PROXY header. Absent: no, except to a site's own PROXY listener when no
                        load balancer stands between."
                      type: boolean
                targets:
                  description: Where clients may be sent, in order of preference.
                  minItems: 1
                  maxItems: 64
                  type: array
                  x-kubernetes-validations:
                    - rule: self.all(a, self.exists_one(b, a.name == b.name))
                      message: give each target a name of its own
                  items:
                    type: object
                    required:
                      - name
                    x-kubernetes-validations:
                      - rule: has(self.url) || has(self.addresses)
                        message: give url, addresses or both
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        description: Names the target in pins, status and metrics.
                      url:
                        description: "Where HTTP clients are sent; the request's path and query follow it. Heartbeats take its scheme, host and
                          port. Absent: `http://` and an address."
                        type: string
                        maxLength: 2048
                        pattern: ^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$
                      addresses:
                        description: "The addresses for DNS answers. Absent: those that the host in `url` resolves to."
                        minItems: 1
                        maxItems: 16
                        type: array
                        items:
                          type: string
                          maxLength: 45
                          x-kubernetes-validations:
                            - rule: isIP(self)
                              message: write an IP address such as 192.0.2.1 or 2001:db8::1
                      weight:
                        default: 1
                        description: Its share of clients under WeightedRoundRobin and BalancedAS. 0 takes it out under every policy.
                        type: integer
                        minimum: 0
                        maximum: 32767
                      disabled:
                        default: false
                        description: Takes it out of the answers. It still gets heartbeats.
                        type: boolean
                      asn:
                        description: "The autonomous system that it is in. Absent: the one that the routing data gives for its addresses."
                        type: integer
                        minimum: 1
                        maximum: 4294967295
                      proxyProtocol:
                        description: "Whether heartbeats start with a PROXY header. Absent: no, except to a site's own PROXY listener when no
                          load balancer stands between."
                        type: boolean
                replicas:
                  default: 1
                  description: How many replicas run. Each uses one core.
                  type: integer
                  minimum: 0
                  maximum: 1000
                service:
                  description: The Service in front of the replicas.
                  default:
                    type: ClusterIP
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.externalTrafficPolicy) || self.type != 'ClusterIP'"
                      message: externalTrafficPolicy needs type NodePort or LoadBalancer
                      fieldPath: .externalTrafficPolicy
                    - rule: self.type == 'LoadBalancer' || !(has(self.loadBalancerClass) || has(self.loadBalancerSourceRanges))
                      message: loadBalancerClass and loadBalancerSourceRanges need type LoadBalancer
                      fieldPath: .type
                  properties:
                    type:
                      default: ClusterIP
                      description: The Service's type.
                      type: string
                      enum:
                        - ClusterIP
                        - NodePort
                        - LoadBalancer
                    labels:
                      description: Labels for the Service.
                      type: object
                      maxProperties: 64
                      additionalProperties:
                        type: string
                        maxLength: 63
                        pattern: ^([A-Za-z0-9]([\w.-]*[A-Za-z0-9])?)?$
                    annotations:
                      description: Annotations for the Service, such as a cloud's load balancer takes.
                      type: object
                      maxProperties: 64
                      additionalProperties:
                        type: string
                        maxLength: 16384
                    externalTrafficPolicy:
                      description: "Local keeps the client's address. For NodePort and LoadBalancer. Absent: Cluster."
                      type: string
                      enum:
                        - Cluster
                        - Local
                    ipFamilyPolicy:
                      description: "Whether the Service gets both an IPv4 and an IPv6 address. Absent: SingleStack."
                      type: string
                      enum:
                        - SingleStack
                        - PreferDualStack
                        - RequireDualStack
                    loadBalancerClass:
                      description: Which load balancer serves a LoadBalancer.
                      type: string
                      minLength: 1
                      maxLength: 317
                    loadBalancerSourceRanges:
                      description: "The networks that a LoadBalancer lets in. Absent: all."
                      maxItems: 1024
                      type: array
                      items:
                        type: string
                        maxLength: 49
                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                podTemplate:
                  description: Merged over the generated pod. It may add an app beside the sidecar.
                  type: object
                  properties:
                    metadata:
                      description: Added to each pod's metadata.
                      type: object
                      properties:
                        labels:
                          description: Labels for the pods.
                          type: object
                          maxProperties: 64
                          additionalProperties:
                            type: string
                            maxLength: 63
                            pattern: ^([A-Za-z0-9]([\w.-]*[A-Za-z0-9])?)?$
                        annotations:
                          description: Annotations for the pods.
                          type: object
                          maxProperties: 64
                          additionalProperties:
                            type: string
                            maxLength: 16384
                    spec:
                      description: "Part of a pod's spec. Containers, volumes and variables merge by name: the sidecar's container is
                        `spindrift`, and its writable volume is `data`. The result must meet the `restricted` Pod
                        Security level."
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      maxProperties: 64
                suspend:
                  default: false
                  description: While true, the operator neither applies edits nor repairs objects. Running replicas keep serving.
                  type: boolean
            status:
              description: What the operator last saw of the Redirector.
              default:
                observedGeneration: -1
              type: object
              properties:
                observedGeneration:
                  default: -1
                  description: The `metadata.generation` that the operator last saw; -1 until it has seen any.
                  type: integer
                conditions:
                  description: The resource's state, by the kstatus convention.
                  maxItems: 8
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        maxLength: 64
                        description: Ready, Reconciling or Stalled.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether the condition holds.
                      reason:
                        type: string
                        maxLength: 128
                        description: Why, in one word for programs.
                      message:
                        type: string
                        maxLength: 4096
                        description: Why, and what to do about it.
                      observedGeneration:
                        type: integer
                        description: The `metadata.generation` that this condition is about.
                      lastTransitionTime:
                        type: string
                        maxLength: 64
                        format: date-time
                        description: When `status` last changed.
                serial:
                  description: The hash of the configuration that the replicas are given.
                  type: string
                  maxLength: 64
                replicas:
                  description: How many replicas exist.
                  type: integer
                readyReplicas:
                  description: How many replicas take clients.
                  type: integer
                updatedReplicas:
                  description: How many replicas run `serial`.
                  type: integer
                selector:
                  description: The label selector of the pods, for an autoscaler.
                  type: string
                  maxLength: 1024
                addresses:
                  description: "Where the Service is reached: its load balancer, or else its cluster IPs."
                  maxItems: 256
                  type: array
                  items:
                    type: string
                    maxLength: 253
                targets:
                  maxItems: 256
                  type: array
                  description: The health of each target.
                  items:
                    type: object
                    required:
                      - name
                      - health
                      - enabled
                      - addresses
                    properties:
                      name:
                        type: string
                        maxLength: 253
                        description: The target's name.
                      health:
                        type: string
                        enum:
                          - Up
                          - Down
                          - Unknown
                        description: Up if any of its addresses answers heartbeats; Unknown before the first.
                      enabled:
                        type: boolean
                        description: False if it is disabled or has weight 0.
                      message:
                        description: Why it is not Up.
                        type: string
                        maxLength: 1024
                      warning:
                        description: Why it may turn away the clients that it is sent, though it answers heartbeats.
                        type: string
                        maxLength: 1024
                      addresses:
                        maxItems: 16
                        type: array
                        description: Each of its addresses.
                        items:
                          type: object
                          required:
                            - address
                            - health
                          properties:
                            address:
                              type: string
                              maxLength: 45
                              description: An IP address.
                            health:
                              type: string
                              enum:
                                - Up
                                - Down
                                - Unknown
                              description: Whether it answers heartbeats.
                            message:
                              description: Why it is not Up.
                              type: string
                              maxLength: 1024
                routing:
                  description: The state of the routing data, if there are sources.
                  type: object
                  required:
                    - state
                  properties:
                    state:
                      type: string
                      enum:
                        - Loading
                        - Loaded
                        - Stale
                        - Failed
                      description: "Stale: the last load failed and an earlier table is in use. Failed: there is none, so list order holds."
                    message:
                      description: Why the last load failed.
                      type: string
                      maxLength: 1024
                    prefixes:
                      description: How many prefixes the table in use has.
                      type: integer
                    links:
                      description: How many links between autonomous systems it has.
                      type: integer
                    loadedAt:
                      description: When it was loaded.
                      type: string
                      maxLength: 32
          x-kubernetes-validations:
            - rule: self.metadata.name.matches('^[a-z]([-a-z0-9]{0,50}[a-z0-9])?$')
              message: a name starts with a letter and takes up to 52 lower-case letters, digits and dashes
