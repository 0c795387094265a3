# Generated from crds/ by `npm run generate`. Edit the schemas, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: cachesites.spindrift.dev
  labels:
    app.kubernetes.io/name: spindrift
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: spindrift.dev
  scope: Namespaced
  names:
    kind: CacheSite
    listKind: CacheSiteList
    plural: cachesites
    singular: cachesite
    shortNames:
      - csite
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
          jsonPath: .spec.policyRef.name
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: "A caching proxy: in front of origins, or between clients and the Internet."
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
              x-kubernetes-validations:
                - rule: self.mode == 'Forward' || has(self.origins) != has(self.replicaOf)
                  message: give either origins or replicaOf
                - rule: "!has(self.remotes) || !has(self.replicaOf)"
                  message: a remote has no remotes of its own; list them at its home
                  fieldPath: .remotes
                - rule: "!has(self.replicaOf) || self.replicaOf.role != 'Backup' || self.replicas <= 1"
                  message: a Backup has one volume, and so one replica; for more copies, add more Backups
                  fieldPath: .replicas
                - rule: self.mode != 'Forward' || !has(self.origins)
                  message: origins is for Reverse mode; remove it
                  fieldPath: .origins
                - rule: self.mode != 'Forward' || !has(self.hosts)
                  message: hosts is for Reverse mode; remove it
                  fieldPath: .hosts
                - rule: self.mode != 'Forward' || !has(self.remotes)
                  message: remotes is for Reverse mode; remove it
                  fieldPath: .remotes
                - rule: self.mode != 'Forward' || !has(self.replicaOf)
                  message: replicaOf is for Reverse mode; remove it
                  fieldPath: .replicaOf
                - rule: self.mode != 'Forward' || !has(self.warm)
                  message: warm is for Reverse mode; remove it
                  fieldPath: .warm
                - rule: self.mode != 'Forward' || !has(self.redirectToHttps)
                  message: redirectToHttps is for Reverse mode; remove it
                  fieldPath: .redirectToHttps
                - rule: self.mode != 'Forward' || !has(self.hsts)
                  message: hsts is for Reverse mode; remove it
                  fieldPath: .hsts
                - rule: self.mode == 'Forward' || !has(self.forward)
                  message: forward is for Forward mode; set mode to Forward, or remove it
                  fieldPath: .forward
                - rule: self.mode == 'Forward' || self.listeners.all(l, !has(l.intercept))
                  message: intercept is for Forward mode; set mode to Forward, or remove it
                  fieldPath: .listeners
                - rule: self.mode != 'Forward' || self.listeners.all(l, !has(l.http2) || !l.http2 || has(l.intercept) && l.intercept)
                  message: in Forward mode only a listener with intercept serves HTTP/2; remove http2
                  fieldPath: .listeners
                - rule: "!has(self.hierarchy) || !has(self.replicaOf)"
                  message: a remote fetches from its home; give the home the hierarchy
                  fieldPath: .hierarchy
                - rule: "!has(self.purge) || !has(self.purge.htcp) || !has(self.hierarchy) || !has(self.hierarchy.answer) ||
                    !has(self.hierarchy.answer.htcp) || self.purge.htcp.port == self.hierarchy.answer.htcp.port"
                  message: a site has one HTCP port; give purge.htcp and hierarchy.answer.htcp the same
                  fieldPath: .hierarchy
              description: "A caching proxy: in front of origins, or between clients and the Internet."
              properties:
                mode:
                  default: Reverse
                  description: "Reverse: the site stands in front of its origins. Forward: it fetches any URL that `access` allows."
                  type: string
                  enum:
                    - Reverse
                    - Forward
                forward:
                  description: "What Forward mode may reach, and how. Absent: the defaults within."
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.tls) || !has(self.tls.serverName)"
                      message: each destination must show a certificate for its own name; remove tls.serverName
                      fieldPath: .tls
                  properties:
                    connectPorts:
                      default:
                        - 443
                      description: The ports that CONNECT may reach. With none, it is refused.
                      maxItems: 256
                      type: array
                      items:
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 1
                        maximum: 65535
                        maxLength: 11
                        pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                    httpPorts:
                      default:
                        - 80
                        - 443
                        - 1024-65535
                      description: The ports that other requests may reach.
                      maxItems: 256
                      type: array
                      items:
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 1
                        maximum: 65535
                        maxLength: 11
                        pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                    treatAsPublic:
                      description: Internal networks that any rule may open. The others need a rule that names them in `match.to`.
                      maxItems: 1024
                      type: array
                      items:
                        type: string
                        maxLength: 49
                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                    forwardedFor:
                      default: false
                      description: Sends the client's address on, in X-Forwarded-For.
                      type: boolean
                    tunnelIdleTimeout:
                      default: 15m
                      description: How long a CONNECT tunnel may carry nothing.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    timeouts:
                      description: "How long to wait for a destination. Absent: the defaults within."
                      type: object
                      properties:
                        connect:
                          default: 5s
                          description: For resolving the name, connecting and the TLS handshake together.
                          x-kubernetes-int-or-string: true
                          anyOf:
                            - type: integer
                            - type: string
                          minimum: 0
                          maxLength: 64
                          pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                            ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                            ?)+)$
                        firstByte:
                          default: 60s
                          description: From the end of the request to the response's head.
                          x-kubernetes-int-or-string: true
                          anyOf:
                            - type: integer
                            - type: string
                          minimum: 0
                          maxLength: 64
                          pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                            ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                            ?)+)$
                        idle:
                          default: 60s
                          description: The longest silence within a response's body. Tunnels have no limit.
                          x-kubernetes-int-or-string: true
                          anyOf:
                            - type: integer
                            - type: string
                          minimum: 0
                          maxLength: 64
                          pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                            ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                            ?)+)$
                        queue:
                          default: 10s
                          description: How long a request waits for a connection under `connections.max`.
                          x-kubernetes-int-or-string: true
                          anyOf:
                            - type: integer
                            - type: string
                          minimum: 0
                          maxLength: 64
                          pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                            ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                            ?)+)$
                    connections:
                      description: "Caps the load on each destination. Absent: the defaults within."
                      type: object
                      properties:
                        max:
                          default: 10000
                          description: The most that each replica opens, tunnels included.
                          type: integer
                          minimum: 1
                          maximum: 1000000
                        queue:
                          default: 1000
                          description: How many requests may wait for one. Others get 503.
                          type: integer
                          minimum: 0
                          maximum: 1000000
                    tls:
                      description: Whom to trust and what to show, for an https URL that is sent without CONNECT.
                      type: object
                      x-kubernetes-validations:
                        - rule: "!(has(self.caSecretRef) && has(self.caConfigMapRef))"
                          message: give caSecretRef or caConfigMapRef, not both
                      properties:
                        caSecretRef:
                          description: "The only authorities to trust, in PEM form. Absent: the public ones."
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
                        caConfigMapRef:
                          description: As `caSecretRef`, from a ConfigMap.
                          type: object
                          required:
                            - name
                            - key
                          properties:
                            name:
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              description: The ConfigMap's name, in this namespace.
                            key:
                              type: string
                              maxLength: 253
                              pattern: ^[-._a-zA-Z0-9]+$
                              description: The key in that ConfigMap.
                        clientSecretName:
                          description: A `kubernetes.io/tls` Secret with the certificate to show to the origin.
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        serverName:
                          description: "The name to ask for (SNI) and to require in the origin's certificate. Absent: the URL's host."
                          type: string
                          maxLength: 253
                          pattern: ^([A-Za-z0-9_-]+\.)*[A-Za-z_][A-Za-z0-9_-]*$
                hosts:
                  description: "The hosts that this site serves; others get 421. The first serves requests with no Host. Absent: any."
                  minItems: 1
                  maxItems: 256
                  type: array
                  items:
                    type: string
                    maxLength: 253
                    pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                listeners:
                  description: Where clients connect.
                  default:
                    - name: http
                      port: 8080
                  minItems: 1
                  maxItems: 16
                  type: array
                  x-kubernetes-validations:
                    - rule: self.all(a, self.exists_one(b, a.name == b.name))
                      message: give each listener a name of its own
                    - rule: self.all(a, a.port == 0 || self.exists_one(b, a.port == b.port))
                      message: a port is used twice; give each listener a port of its own
                    - rule: "self.all(a, !has(a.servicePort) || self.exists_one(b, a.servicePort == (has(b.servicePort) ? b.servicePort :
                        b.port)))"
                      message: a port of the Service is used twice; give each listener a servicePort of its own
                  items:
                    type: object
                    required:
                      - name
                      - port
                    properties:
                      name:
                        type: string
                        maxLength: 15
                        pattern: ^[a-z](-?[a-z0-9])*$
                        description: Names the listener, and its port in the pod and the Service.
                      port:
                        type: integer
                        minimum: 0
                        maximum: 65535
                        description: The port that a replica listens on. Under `spindrift up`, 0 picks a free one.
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
                      http2:
                        description: "Whether HTTP/2 is served: by ALPN with `tls`, and otherwise by prior knowledge (h2c). Absent: true."
                        type: boolean
                      intercept:
                        description: "Forward mode only: takes the traffic that the network redirects to it, and routes that by Host."
                        type: boolean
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
                limits:
                  description: Caps on what one client can make a replica hold or wait for.
                  default:
                    headerSize: 64Ki
                    urlLength: 16Ki
                    bodySize: 1Gi
                    connections: 10000
                    http2Streams: 100
                    headerTimeout: 10s
                    bodyTimeout: 60s
                    sendTimeout: 60s
                    idleTimeout: 75s
                    drainTimeout: 20s
                  type: object
                  properties:
                    headerSize:
                      default: 64Ki
                      description: "The most that a request's line and headers may take. Above: 431."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                        ?(kilo|mega|giga|tera)?bytes?)?$
                    urlLength:
                      default: 16Ki
                      description: "The longest request target. Above: 414."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                        ?(kilo|mega|giga|tera)?bytes?)?$
                    bodySize:
                      default: 1Gi
                      description: "The largest request body. Above: 413."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                        ?(kilo|mega|giga|tera)?bytes?)?$
                    connections:
                      default: 10000
                      description: How many client connections a replica holds. One more gets 503, or is closed if it would be TLS.
                      type: integer
                      minimum: 1
                      maximum: 1000000
                    connectionsPerClient:
                      description: "The same for one IPv4 address or IPv6 /64, with 429. Trusted proxies are exempt. Absent: no cap."
                      type: integer
                      minimum: 1
                      maximum: 1000000
                    http2Streams:
                      default: 100
                      description: How many requests one HTTP/2 connection may have in flight. The client queues the others.
                      type: integer
                      minimum: 1
                      maximum: 1000
                    headerTimeout:
                      default: 10s
                      description: The time for a request's whole head (then 408), and likewise for a PROXY header or a TLS handshake.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    bodyTimeout:
                      default: 60s
                      description: "The longest silence within a request's body. Then: 408."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    sendTimeout:
                      default: 60s
                      description: How long a client may leave its response unread before it is cut off.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    idleTimeout:
                      default: 75s
                      description: How long a connection is kept between requests. Keep it above the load balancer's own.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    drainTimeout:
                      default: 20s
                      description: How long a replica that has stopped listening waits for the responses in flight.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                access:
                  description: Who may ask for what. The first rule that matches wins; with none, Reverse mode allows and Forward mode
                    denies.
                  maxItems: 256
                  type: array
                  items:
                    type: object
                    required:
                      - action
                    x-kubernetes-validations:
                      - rule: has(self.basicAuth) == (self.action == 'Authenticate' || has(self.match) && has(self.match.users) ||
                          has(self.except) && self.except.exists(e, has(e.users)))
                        message: give basicAuth with the action Authenticate or with users, and not otherwise
                      - rule: "!has(self.ban) || self.action != 'Allow'"
                        message: an Allow rule bans nobody; remove ban, or change the action
                        fieldPath: .ban
                    properties:
                      action:
                        type: string
                        enum:
                          - Allow
                          - Deny
                          - Authenticate
                        description: Allow lets the request in, Deny answers 403, and Authenticate asks for Basic credentials.
                      match:
                        description: "The requests that it is for. Absent: all."
                        type: object
                        properties:
                          hosts:
                            description: Host names, without a port. `*` stands for any run of characters.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                          paths:
                            description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              pattern: ^[/*]
                          pathRegex:
                            description: An RE2 expression that is searched for in the decoded path.
                            type: string
                            minLength: 1
                            maxLength: 1024
                          methods:
                            description: Request methods, such as GET.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          from:
                            description: Networks that hold the client's address.
                            minItems: 1
                            maxItems: 1024
                            type: array
                            items:
                              type: string
                              maxLength: 49
                              pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                          headers:
                            description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                            type: object
                            maxProperties: 32
                            additionalProperties:
                              minItems: 1
                              maxItems: 64
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 1024
                          ports:
                            description: Declared ports of the listener that took the request.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: integer
                              minimum: 0
                              maximum: 65535
                          to:
                            description: "Forward mode only: networks that hold the address which the request's host resolves to."
                            minItems: 1
                            maxItems: 1024
                            type: array
                            items:
                              type: string
                              maxLength: 49
                              pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                          toPorts:
                            description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              x-kubernetes-int-or-string: true
                              anyOf:
                                - type: integer
                                - type: string
                              minimum: 1
                              maximum: 65535
                              maxLength: 11
                              pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                          users:
                            description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                            minItems: 1
                            maxItems: 1024
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 255
                      except:
                        description: It is not for a request that any of these matches.
                        minItems: 1
                        maxItems: 16
                        type: array
                        items:
                          type: object
                          description: A Match with three more keys, for the rules that say who may go where, and by which way.
                          properties:
                            hosts:
                              description: Host names, without a port. `*` stands for any run of characters.
                              minItems: 1
                              maxItems: 256
                              type: array
                              items:
                                type: string
                                maxLength: 253
                                pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                            paths:
                              description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                              minItems: 1
                              maxItems: 256
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 1024
                                pattern: ^[/*]
                            pathRegex:
                              description: An RE2 expression that is searched for in the decoded path.
                              type: string
                              minLength: 1
                              maxLength: 1024
                            methods:
                              description: Request methods, such as GET.
                              minItems: 1
                              maxItems: 256
                              type: array
                              items:
                                type: string
                                maxLength: 128
                                pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                            from:
                              description: Networks that hold the client's address.
                              minItems: 1
                              maxItems: 1024
                              type: array
                              items:
                                type: string
                                maxLength: 49
                                pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                            headers:
                              description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                              type: object
                              maxProperties: 32
                              additionalProperties:
                                minItems: 1
                                maxItems: 64
                                type: array
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                            ports:
                              description: Declared ports of the listener that took the request.
                              minItems: 1
                              maxItems: 256
                              type: array
                              items:
                                type: integer
                                minimum: 0
                                maximum: 65535
                            to:
                              description: "Forward mode only: networks that hold the address which the request's host resolves to."
                              minItems: 1
                              maxItems: 1024
                              type: array
                              items:
                                type: string
                                maxLength: 49
                                pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                            toPorts:
                              description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                              minItems: 1
                              maxItems: 256
                              type: array
                              items:
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 1
                                maximum: 65535
                                maxLength: 11
                                pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                            users:
                              description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                              minItems: 1
                              maxItems: 1024
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 255
                      basicAuth:
                        description: "Who can log in: for Authenticate, and for a Deny that names `users`."
                        type: object
                        required:
                          - secretRef
                        properties:
                          secretRef:
                            type: object
                            required:
                              - name
                              - key
                            description: An htpasswd file, with bcrypt, apr1, SHA or crypt hashes.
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
                          realm:
                            default: Restricted
                            description: The name under which browsers remember the credentials.
                            type: string
                            maxLength: 128
                            pattern: ^[ !#-[\]-~]+$
                          forwardCredentials:
                            default: false
                            description: Passes Authorization on to the origin. Only responses that are explicitly shared are then stored.
                            type: boolean
                      ban:
                        description: Bans an IPv4 address or IPv6 /64 that this rule denies, or that gives it wrong credentials.
                        type: object
                        properties:
                          duration:
                            default: 10m
                            description: How long the client gets 403 for every request.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                          after:
                            description: "How many offences earn it. Absent: 1 for Deny, otherwise 5."
                            type: integer
                            minimum: 1
                            maximum: 100
                          within:
                            default: 10m
                            description: The time in which those offences must fall.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                rateLimits:
                  description: "Request rates for each client, on each replica. Every limit that matches applies. Above: 429."
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    required:
                      - requests
                    properties:
                      match:
                        type: object
                        description: Which requests this applies to. All given keys must hold, and any value of a key may.
                        properties:
                          hosts:
                            description: Host names, without a port. `*` stands for any run of characters.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                          paths:
                            description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              pattern: ^[/*]
                          pathRegex:
                            description: An RE2 expression that is searched for in the decoded path.
                            type: string
                            minLength: 1
                            maxLength: 1024
                          methods:
                            description: Request methods, such as GET.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          from:
                            description: Networks that hold the client's address.
                            minItems: 1
                            maxItems: 1024
                            type: array
                            items:
                              type: string
                              maxLength: 49
                              pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                          headers:
                            description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                            type: object
                            maxProperties: 32
                            additionalProperties:
                              minItems: 1
                              maxItems: 64
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 1024
                          ports:
                            description: Declared ports of the listener that took the request.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: integer
                              minimum: 0
                              maximum: 65535
                      requests:
                        type: integer
                        minimum: 1
                        maximum: 1000000000
                        description: How many requests one IPv4 address or IPv6 /64 may make in each `per`.
                      per:
                        default: 1s
                        description: The period.
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      burst:
                        description: "How many may come at once, after a quiet time. Absent: `requests`."
                        type: integer
                        minimum: 1
                        maximum: 1000000000
                      exempt:
                        description: Networks whose clients are not limited.
                        maxItems: 1024
                        type: array
                        items:
                          type: string
                          maxLength: 49
                          pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                delayPools:
                  description: Bandwidth for response bodies, on each replica. The first pool that matches applies.
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    x-kubernetes-validations:
                      - rule: has(self.aggregate) || has(self.network) || has(self.client)
                        message: give at least one of aggregate, network and client
                    properties:
                      match:
                        type: object
                        description: Which requests this applies to. All given keys must hold, and any value of a key may.
                        properties:
                          hosts:
                            description: Host names, without a port. `*` stands for any run of characters.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                          paths:
                            description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              pattern: ^[/*]
                          pathRegex:
                            description: An RE2 expression that is searched for in the decoded path.
                            type: string
                            minLength: 1
                            maxLength: 1024
                          methods:
                            description: Request methods, such as GET.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          from:
                            description: Networks that hold the client's address.
                            minItems: 1
                            maxItems: 1024
                            type: array
                            items:
                              type: string
                              maxLength: 49
                              pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                          headers:
                            description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                            type: object
                            maxProperties: 32
                            additionalProperties:
                              minItems: 1
                              maxItems: 64
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 1024
                          ports:
                            description: Declared ports of the listener that took the request.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: integer
                              minimum: 0
                              maximum: 65535
                      aggregate:
                        description: One bucket for all of the pool's clients.
                        type: object
                        required:
                          - rate
                        properties:
                          rate:
                            description: Bytes a second.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                              ?(kilo|mega|giga|tera)?bytes?)?$
                          burst:
                            description: "How much may go at full speed, after a quiet time. Absent: `rate`."
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                              ?(kilo|mega|giga|tera)?bytes?)?$
                      network:
                        description: A bucket for each network.
                        type: object
                        required:
                          - rate
                        properties:
                          rate:
                            description: Bytes a second.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                              ?(kilo|mega|giga|tera)?bytes?)?$
                          burst:
                            description: "How much may go at full speed, after a quiet time. Absent: `rate`."
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                              ?(kilo|mega|giga|tera)?bytes?)?$
                          ipv4Prefix:
                            default: 24
                            description: The length of an IPv4 network.
                            type: integer
                            minimum: 0
                            maximum: 32
                          ipv6Prefix:
                            default: 48
                            description: The length of an IPv6 network.
                            type: integer
                            minimum: 0
                            maximum: 128
                      client:
                        description: A bucket for each IPv4 address or IPv6 /64.
                        type: object
                        required:
                          - rate
                        properties:
                          rate:
                            description: Bytes a second.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                              ?(kilo|mega|giga|tera)?bytes?)?$
                          burst:
                            description: "How much may go at full speed, after a quiet time. Absent: `rate`."
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                              ?(kilo|mega|giga|tera)?bytes?)?$
                      exempt:
                        description: Networks whose clients are not limited.
                        maxItems: 1024
                        type: array
                        items:
                          type: string
                          maxLength: 49
                          pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                requestHeaders:
                  description: Changes to requests, before the cache. Every rule that matches applies.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    x-kubernetes-validations:
                      - rule: has(self.set) || has(self.remove)
                        message: give set, remove or both
                    properties:
                      match:
                        type: object
                        description: Which requests this applies to. All given keys must hold, and any value of a key may.
                        properties:
                          hosts:
                            description: Host names, without a port. `*` stands for any run of characters.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                          paths:
                            description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              pattern: ^[/*]
                          pathRegex:
                            description: An RE2 expression that is searched for in the decoded path.
                            type: string
                            minLength: 1
                            maxLength: 1024
                          methods:
                            description: Request methods, such as GET.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          from:
                            description: Networks that hold the client's address.
                            minItems: 1
                            maxItems: 1024
                            type: array
                            items:
                              type: string
                              maxLength: 49
                              pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                          headers:
                            description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                            type: object
                            maxProperties: 32
                            additionalProperties:
                              minItems: 1
                              maxItems: 64
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 1024
                          ports:
                            description: Declared ports of the listener that took the request.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: integer
                              minimum: 0
                              maximum: 65535
                      set:
                        description: Headers to set, in place of any of the same name.
                        type: object
                        maxProperties: 32
                        additionalProperties:
                          type: string
                          maxLength: 4096
                          pattern: ^[\t -~]*$
                      remove:
                        description: Headers to remove. `*` stands for any run of characters.
                        maxItems: 32
                        type: array
                        items:
                          type: string
                          maxLength: 128
                          pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                responseHeaders:
                  description: Changes to responses, after the cache. Every rule that matches applies.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    x-kubernetes-validations:
                      - rule: has(self.set) || has(self.remove)
                        message: give set, remove or both
                    properties:
                      match:
                        type: object
                        description: Which requests this applies to. All given keys must hold, and any value of a key may.
                        properties:
                          hosts:
                            description: Host names, without a port. `*` stands for any run of characters.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                          paths:
                            description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              pattern: ^[/*]
                          pathRegex:
                            description: An RE2 expression that is searched for in the decoded path.
                            type: string
                            minLength: 1
                            maxLength: 1024
                          methods:
                            description: Request methods, such as GET.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          from:
                            description: Networks that hold the client's address.
                            minItems: 1
                            maxItems: 1024
                            type: array
                            items:
                              type: string
                              maxLength: 49
                              pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                          headers:
                            description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                            type: object
                            maxProperties: 32
                            additionalProperties:
                              minItems: 1
                              maxItems: 64
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 1024
                          ports:
                            description: Declared ports of the listener that took the request.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: integer
                              minimum: 0
                              maximum: 65535
                      set:
                        description: Headers to set, in place of any of the same name.
                        type: object
                        maxProperties: 32
                        additionalProperties:
                          type: string
                          maxLength: 4096
                          pattern: ^[\t -~]*$
                      remove:
                        description: Headers to remove. `*` stands for any run of characters.
                        maxItems: 32
                        type: array
                        items:
                          type: string
                          maxLength: 128
                          pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                redirectToHttps:
                  description: Redirects plain requests, purges aside, to HTTPS. `{}` turns it on.
                  type: object
                  properties:
                    port:
                      default: 443
                      description: The port at which clients reach HTTPS.
                      type: integer
                      minimum: 1
                      maximum: 65535
                    except:
                      description: Requests that are still served over plain HTTP.
                      maxItems: 16
                      type: array
                      items:
                        type: object
                        description: Which requests this applies to. All given keys must hold, and any value of a key may.
                        properties:
                          hosts:
                            description: Host names, without a port. `*` stands for any run of characters.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                          paths:
                            description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              pattern: ^[/*]
                          pathRegex:
                            description: An RE2 expression that is searched for in the decoded path.
                            type: string
                            minLength: 1
                            maxLength: 1024
                          methods:
                            description: Request methods, such as GET.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          from:
                            description: Networks that hold the client's address.
                            minItems: 1
                            maxItems: 1024
                            type: array
                            items:
                              type: string
                              maxLength: 49
                              pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                          headers:
                            description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                            type: object
                            maxProperties: 32
                            additionalProperties:
                              minItems: 1
                              maxItems: 64
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 1024
                          ports:
                            description: Declared ports of the listener that took the request.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: integer
                              minimum: 0
                              maximum: 65535
                hsts:
                  description: Sends Strict-Transport-Security on every HTTPS response. `{}` turns it on.
                  type: object
                  properties:
                    maxAge:
                      default: 1y
                      description: How long browsers insist on HTTPS. 0 makes them forget.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    includeSubdomains:
                      default: false
                      description: Extends that to every name below the host.
                      type: boolean
                    preload:
                      default: false
                      description: Consents to being listed in browsers.
                      type: boolean
                errorPages:
                  description: HTML in place of the one-line texts of Spindrift's own errors. An origin's errors are left alone.
                  type: object
                  required:
                    - configMapRef
                  properties:
                    configMapRef:
                      type: object
                      required:
                        - name
                      description: Holds the pages, under keys such as 403.html, 5xx.de.html and default.html.
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          description: The ConfigMap's name, in this namespace.
                    defaultLanguage:
                      default: en
                      description: The language of the pages whose keys name none, and for clients whose own has no page.
                      type: string
                      maxLength: 32
                      pattern: ^[A-Za-z]{2,3}(?:-[A-Za-z0-9]{1,8}){0,3}$
                accessLog:
                  description: One line for each request, on standard output.
                  default:
                    format: Json
                    includeQuery: false
                  type: object
                  properties:
                    format:
                      default: Json
                      description: Combined is Apache's and nginx's, with the cache result at the end. Squid is Squid's native format.
                      type: string
                      enum:
                        - Json
                        - Combined
                        - Squid
                        - None
                    includeQuery:
                      default: false
                      description: Keeps the queries of the URL and the Referer, which often hold tokens and personal data.
                      type: boolean
                origins:
                  description: Where content comes from. A site has these or `replicaOf`.
                  minItems: 1
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    x-kubernetes-validations:
                      - rule: "(has(self.url) ? 1 : 0) + (has(self.directory) ? 1 : 0) + (has(self.database) ? 1 : 0) == 1"
                        message: give one of url, directory and database
                      - rule: "!has(self.database) || (self.weight == 1 && !has(self.backup))"
                        message: a database shares its requests with no other origin; remove weight and backup
                      - rule: "!has(self.tls) || (has(self.url) && self.url.startsWith('https://'))"
                        message: tls is for an origin whose url starts with https://; change the url or remove tls
                        fieldPath: .tls
                      - rule: "!has(self.host) || has(self.url)"
                        message: host is for an origin with a url; remove it
                        fieldPath: .host
                      - rule: "!has(self.timeouts) || has(self.url)"
                        message: timeouts is for an origin with a url; remove it
                        fieldPath: .timeouts
                      - rule: "!has(self.connections) || has(self.url)"
                        message: connections is for an origin with a url; remove it
                        fieldPath: .connections
                      - rule: "!has(self.healthCheck) || has(self.url)"
                        message: healthCheck is for an origin with a url; remove it
                        fieldPath: .healthCheck
                      - rule: "!has(self.proxyProtocol) || has(self.url)"
                        message: proxyProtocol is for an origin with a url; remove it
                        fieldPath: .proxyProtocol
                      - rule: "!has(self.index) || has(self.directory)"
                        message: index is for an origin with a directory; remove it
                        fieldPath: .index
                      - rule: "!has(self.cacheControl) || has(self.directory)"
                        message: cacheControl is for an origin with a directory; remove it
                        fieldPath: .cacheControl
                    properties:
                      url:
                        description: The web server's address, such as `http://mediawiki:8080`. A path here goes before each request's.
                        type: string
                        maxLength: 2048
                        pattern: ^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$
                      directory:
                        description: A folder whose files are served.
                        type: string
                        minLength: 1
                        maxLength: 1024
                      database:
                        description: A database whose listed statements are run for callers with a token.
                        type: object
                        required:
                          - url
                          - credentialsSecretName
                          - tokenSecretRef
                        x-kubernetes-validations:
                          - rule: has(self.reads) || has(self.writes)
                            message: give reads, writes or both; callers can run only the statements that are listed
                        properties:
                          url:
                            type: string
                            maxLength: 512
                            pattern: ^mysql:\/\/([A-Za-z0-9_.-]+|\[[0-9a-fA-F:.]+\])(:[0-9]{1,5})?\/[A-Za-z0-9_$-]+$
                            description: The MySQL or MariaDB server and the database on it, such as `mysql://mariadb:3306/shop`.
                          socket:
                            description: A Unix socket to use in place of the URL's host and port.
                            type: string
                            minLength: 1
                            maxLength: 1024
                          credentialsSecretName:
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            description: A Secret with the database's `username` and `password`, as a `kubernetes.io/basic-auth` one has.
                          tls:
                            description: "Requires TLS. With `{}`, the public authorities are trusted. Absent: no TLS."
                            type: object
                            x-kubernetes-validations:
                              - rule: "!(has(self.caSecretRef) && has(self.caConfigMapRef))"
                                message: give caSecretRef or caConfigMapRef, not both
                            properties:
                              caSecretRef:
                                description: "The only authorities to trust, in PEM form. Absent: the public ones."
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
                              caConfigMapRef:
                                description: As `caSecretRef`, from a ConfigMap.
                                type: object
                                required:
                                  - name
                                  - key
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                    description: The ConfigMap's name, in this namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[-._a-zA-Z0-9]+$
                                    description: The key in that ConfigMap.
                              clientSecretName:
                                description: A `kubernetes.io/tls` Secret with the certificate to show to the origin.
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              serverName:
                                description: "The name to ask for (SNI) and to require in the origin's certificate. Absent: the URL's host."
                                type: string
                                maxLength: 253
                                pattern: ^([A-Za-z0-9_-]+\.)*[A-Za-z_][A-Za-z0-9_-]*$
                          path:
                            default: /db/
                            description: Where callers find the statements. Requests below it go to no other origin.
                            type: string
                            maxLength: 256
                            pattern: ^\/([A-Za-z0-9_~-][A-Za-z0-9_.~-]*\/)*$
                          tokenSecretRef:
                            type: object
                            required:
                              - name
                              - key
                            description: "The token that callers must carry, as `Authorization: Bearer TOKEN` or `X-Database-Token: TOKEN`."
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
                          reads:
                            description: Statements that a GET runs, read-only. Their results are cached.
                            maxItems: 256
                            type: array
                            items:
                              type: object
                              required:
                                - name
                                - sql
                              properties:
                                name:
                                  type: string
                                  maxLength: 63
                                  pattern: ^[A-Za-z0-9][A-Za-z0-9_-]*$
                                  description: Callers find it at this name, below the database's `path`.
                                sql:
                                  type: string
                                  minLength: 1
                                  maxLength: 16384
                                  description: One SQL statement, with `:name` where a parameter's value goes.
                                parameters:
                                  description: What callers give. Each must be in the statement.
                                  maxItems: 64
                                  type: array
                                  items:
                                    type: object
                                    required:
                                      - name
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 63
                                        pattern: ^[A-Za-z][A-Za-z0-9_]*$
                                        description: Its name in requests. The statement has it as `:name`.
                                      type:
                                        default: String
                                        description: What an argument must be. A date is a String.
                                        type: string
                                        enum:
                                          - String
                                          - Integer
                                          - Decimal
                                          - Boolean
                                      optional:
                                        description: Lets a request leave it out, which gives NULL.
                                        type: boolean
                                ttl:
                                  default: 1m
                                  description: How long a result is used if no write purges it. With 0 none is stored.
                                  x-kubernetes-int-or-string: true
                                  anyOf:
                                    - type: integer
                                    - type: string
                                  minimum: 0
                                  maxLength: 64
                                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                    ?)+)$
                          writes:
                            description: Statements that a POST runs, each in a transaction.
                            maxItems: 256
                            type: array
                            items:
                              type: object
                              required:
                                - name
                                - sql
                              properties:
                                name:
                                  type: string
                                  maxLength: 63
                                  pattern: ^[A-Za-z0-9][A-Za-z0-9_-]*$
                                  description: Callers find it at this name, below the database's `path`.
                                sql:
                                  type: string
                                  minLength: 1
                                  maxLength: 16384
                                  description: One SQL statement, with `:name` where a parameter's value goes.
                                parameters:
                                  description: What callers give. Each must be in the statement.
                                  maxItems: 64
                                  type: array
                                  items:
                                    type: object
                                    required:
                                      - name
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 63
                                        pattern: ^[A-Za-z][A-Za-z0-9_]*$
                                        description: Its name in requests. The statement has it as `:name`.
                                      type:
                                        default: String
                                        description: What an argument must be. A date is a String.
                                        type: string
                                        enum:
                                          - String
                                          - Integer
                                          - Decimal
                                          - Boolean
                                      optional:
                                        description: Lets a request leave it out, which gives NULL.
                                        type: boolean
                                invalidates:
                                  description: What is purged everywhere before it answers.
                                  maxItems: 64
                                  type: array
                                  items:
                                    type: object
                                    required:
                                      - read
                                    properties:
                                      read:
                                        type: string
                                        maxLength: 63
                                        pattern: ^[A-Za-z0-9][A-Za-z0-9_-]*$
                                        description: The name of a read.
                                      by:
                                        description: "Purges only the results that have the write's arguments for these parameters. Absent: all results."
                                        minItems: 1
                                        maxItems: 8
                                        type: array
                                        items:
                                          type: string
                                          maxLength: 63
                                          pattern: ^[A-Za-z][A-Za-z0-9_]*$
                          maxResultSize:
                            default: 1Mi
                            description: The most JSON that one statement may give. With more, it fails.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                              ?(kilo|mega|giga|tera)?bytes?)?$
                          timeouts:
                            description: How long to wait for the database.
                            default:
                              connect: 5s
                              statement: 10s
                              queue: 10s
                            type: object
                            properties:
                              connect:
                                default: 5s
                                description: For resolving the name, connecting and logging in together.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                              statement:
                                default: 10s
                                description: How long a statement may run. After that it is rolled back.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                              queue:
                                default: 10s
                                description: How long a request waits for a connection under `connections.max`.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                          connections:
                            description: Caps the load on the database.
                            default:
                              max: 10
                              queue: 1000
                            type: object
                            properties:
                              max:
                                default: 10
                                description: The most that each replica of the home opens.
                                type: integer
                                minimum: 1
                                maximum: 1000
                              queue:
                                default: 1000
                                description: How many requests may wait for one. Others get 503.
                                type: integer
                                minimum: 0
                                maximum: 100000
                      match:
                        description: "Origins with the same match form a group, and a request goes to the first group that it matches. Absent:
                          the group for all other requests."
                        type: object
                        properties:
                          hosts:
                            description: Host names, without a port. `*` stands for any run of characters.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                          paths:
                            description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              pattern: ^[/*]
                          pathRegex:
                            description: An RE2 expression that is searched for in the decoded path.
                            type: string
                            minLength: 1
                            maxLength: 1024
                          methods:
                            description: Request methods, such as GET.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          from:
                            description: Networks that hold the client's address.
                            minItems: 1
                            maxItems: 1024
                            type: array
                            items:
                              type: string
                              maxLength: 49
                              pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                          headers:
                            description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                            type: object
                            maxProperties: 32
                            additionalProperties:
                              minItems: 1
                              maxItems: 64
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 1024
                          ports:
                            description: Declared ports of the listener that took the request.
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: integer
                              minimum: 0
                              maximum: 65535
                      weight:
                        default: 1
                        description: Its share of its group's requests. With 0 it gets none.
                        type: integer
                        minimum: 0
                        maximum: 1000
                      backup:
                        description: Uses it only when the rest of its group has failed.
                        type: boolean
                      host:
                        description: "The Host header to send. Absent: the client's."
                        type: string
                        maxLength: 259
                        pattern: ^([A-Za-z0-9_.-]+|\[[0-9a-fA-F:.]+\])(:[0-9]{1,5})?$
                      timeouts:
                        description: "How long to wait for this origin. Absent: the defaults within."
                        type: object
                        properties:
                          connect:
                            default: 5s
                            description: For resolving the name, connecting and the TLS handshake together.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                          firstByte:
                            default: 60s
                            description: From the end of the request to the response's head.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                          idle:
                            default: 60s
                            description: The longest silence within a response's body. Tunnels have no limit.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                          queue:
                            default: 10s
                            description: How long a request waits for a connection under `connections.max`.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                      connections:
                        description: "Caps the load on this origin. Absent: the defaults within."
                        type: object
                        properties:
                          max:
                            default: 10000
                            description: The most that each replica opens, tunnels included.
                            type: integer
                            minimum: 1
                            maximum: 1000000
                          queue:
                            default: 1000
                            description: How many requests may wait for one. Others get 503.
                            type: integer
                            minimum: 0
                            maximum: 1000000
                      healthCheck:
                        description: "Has each replica check this origin. Absent: only requests tell."
                        type: object
                        properties:
                          path:
                            default: /
                            description: What to GET, with no prefix from `url`. A 2xx or 3xx status passes.
                            type: string
                            maxLength: 1024
                            pattern: ^\/[!-~]*$
                          interval:
                            default: 2s
                            description: The pause between checks.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                          timeout:
                            default: 2s
                            description: How long a check may take.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                          failures:
                            default: 2
                            description: How many must fail in a row to take the origin out.
                            type: integer
                            minimum: 1
                            maximum: 100
                          successes:
                            default: 1
                            description: How many must pass in a row to bring it back.
                            type: integer
                            minimum: 1
                            maximum: 100
                      tls:
                        description: Whom to trust and what to show, for an https URL.
                        type: object
                        x-kubernetes-validations:
                          - rule: "!(has(self.caSecretRef) && has(self.caConfigMapRef))"
                            message: give caSecretRef or caConfigMapRef, not both
                        properties:
                          caSecretRef:
                            description: "The only authorities to trust, in PEM form. Absent: the public ones."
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
                          caConfigMapRef:
                            description: As `caSecretRef`, from a ConfigMap.
                            type: object
                            required:
                              - name
                              - key
                            properties:
                              name:
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                description: The ConfigMap's name, in this namespace.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: The key in that ConfigMap.
                          clientSecretName:
                            description: A `kubernetes.io/tls` Secret with the certificate to show to the origin.
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          serverName:
                            description: "The name to ask for (SNI) and to require in the origin's certificate. Absent: the URL's host."
                            type: string
                            maxLength: 253
                            pattern: ^([A-Za-z0-9_-]+\.)*[A-Za-z_][A-Za-z0-9_-]*$
                      proxyProtocol:
                        description: Starts each connection with a PROXY header. Every request then has a connection of its own.
                        type: string
                        enum:
                          - V1
                          - V2
                      index:
                        description: "The files that stand for their folder; the first that exists is served. Absent: index.html."
                        maxItems: 8
                        type: array
                        items:
                          type: string
                          maxLength: 255
                          pattern: ^[^./\\][^/\\]*$
                      cacheControl:
                        description: "The Cache-Control of a directory's files. Absent: `max-age=60`."
                        type: string
                        minLength: 1
                        maxLength: 4096
                        pattern: ^[\t -~]*$
                balance:
                  default: RoundRobin
                  description: "How a group's origins share requests, by weight: in turn, by the client's address or by the URL."
                  type: string
                  enum:
                    - RoundRobin
                    - ClientHash
                    - UrlHash
                failover:
                  description: What happens when an origin fails.
                  default:
                    retries: 2
                    statuses:
                      - 502
                      - 503
                      - 504
                    failures: 3
                    ejectFor: 10s
                  type: object
                  properties:
                    retries:
                      default: 2
                      description: How many more tries a request gets. Once sent, only an idempotent one with no body is tried again.
                      type: integer
                      minimum: 0
                      maximum: 10
                    statuses:
                      default:
                        - 502
                        - 503
                        - 504
                      description: The statuses that count as an origin's failure, as no response does.
                      maxItems: 32
                      type: array
                      items:
                        type: integer
                        minimum: 400
                        maximum: 599
                    failures:
                      default: 3
                      description: How many requests must fail in a row to eject an origin.
                      type: integer
                      minimum: 1
                      maximum: 1000
                    ejectFor:
                      default: 10s
                      description: How long an ejected origin is only a last resort. With 0 none is.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                hierarchy:
                  description: The other caches, such as Squid, that this site fetches from or serves.
                  type: object
                  properties:
                    parents:
                      description: Proxies that fetch for this site.
                      minItems: 1
                      maxItems: 32
                      type: array
                      x-kubernetes-validations:
                        - rule: self.all(a, self.exists_one(b, a.name == b.name))
                          message: give each neighbour a name of its own
                      items:
                        type: object
                        required:
                          - name
                          - url
                        x-kubernetes-validations:
                          - rule: "!has(self.tls) || self.url.startsWith('https://')"
                            message: tls is for a url that starts with https://; change the url or remove tls
                            fieldPath: .tls
                          - rule: "!has(self.credentialsSecretName) || !has(self.forwardCredentials) || !self.forwardCredentials"
                            message: give credentialsSecretName or forwardCredentials, not both
                        properties:
                          name:
                            type: string
                            maxLength: 253
                            pattern: ^[A-Za-z0-9_.:-]+$
                            description: Names it in status, metrics and logs. CARP and the other hashes go by this name.
                          url:
                            type: string
                            maxLength: 2048
                            pattern: ^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$
                            description: Its proxy port, such as `http://squid:3128`.
                          match:
                            description: "The requests that it is for. Absent: all."
                            type: object
                            properties:
                              hosts:
                                description: Host names, without a port. `*` stands for any run of characters.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: string
                                  maxLength: 253
                                  pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                              paths:
                                description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                                  pattern: ^[/*]
                              pathRegex:
                                description: An RE2 expression that is searched for in the decoded path.
                                type: string
                                minLength: 1
                                maxLength: 1024
                              methods:
                                description: Request methods, such as GET.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: string
                                  maxLength: 128
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                              from:
                                description: Networks that hold the client's address.
                                minItems: 1
                                maxItems: 1024
                                type: array
                                items:
                                  type: string
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                              headers:
                                description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                                type: object
                                maxProperties: 32
                                additionalProperties:
                                  minItems: 1
                                  maxItems: 64
                                  type: array
                                  items:
                                    type: string
                                    minLength: 1
                                    maxLength: 1024
                              ports:
                                description: Declared ports of the listener that took the request.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: integer
                                  minimum: 0
                                  maximum: 65535
                              to:
                                description: "Forward mode only: networks that hold the address which the request's host resolves to."
                                minItems: 1
                                maxItems: 1024
                                type: array
                                items:
                                  type: string
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                              toPorts:
                                description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  x-kubernetes-int-or-string: true
                                  anyOf:
                                    - type: integer
                                    - type: string
                                  minimum: 1
                                  maximum: 65535
                                  maxLength: 11
                                  pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                              users:
                                description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                                minItems: 1
                                maxItems: 1024
                                type: array
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 255
                          access:
                            description: Narrows `match`. The first rule that matches wins; with none, the request does not go there.
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: object
                              required:
                                - action
                              properties:
                                action:
                                  type: string
                                  enum:
                                    - Allow
                                    - Deny
                                  description: Whether the request may go to this neighbour.
                                match:
                                  description: "The requests that it is for. Absent: all."
                                  type: object
                                  properties:
                                    hosts:
                                      description: Host names, without a port. `*` stands for any run of characters.
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        type: string
                                        maxLength: 253
                                        pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                                    paths:
                                      description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        type: string
                                        minLength: 1
                                        maxLength: 1024
                                        pattern: ^[/*]
                                    pathRegex:
                                      description: An RE2 expression that is searched for in the decoded path.
                                      type: string
                                      minLength: 1
                                      maxLength: 1024
                                    methods:
                                      description: Request methods, such as GET.
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        type: string
                                        maxLength: 128
                                        pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                    from:
                                      description: Networks that hold the client's address.
                                      minItems: 1
                                      maxItems: 1024
                                      type: array
                                      items:
                                        type: string
                                        maxLength: 49
                                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                    headers:
                                      description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                                      type: object
                                      maxProperties: 32
                                      additionalProperties:
                                        minItems: 1
                                        maxItems: 64
                                        type: array
                                        items:
                                          type: string
                                          minLength: 1
                                          maxLength: 1024
                                    ports:
                                      description: Declared ports of the listener that took the request.
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        type: integer
                                        minimum: 0
                                        maximum: 65535
                                    to:
                                      description: "Forward mode only: networks that hold the address which the request's host resolves to."
                                      minItems: 1
                                      maxItems: 1024
                                      type: array
                                      items:
                                        type: string
                                        maxLength: 49
                                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                    toPorts:
                                      description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        x-kubernetes-int-or-string: true
                                        anyOf:
                                          - type: integer
                                          - type: string
                                        minimum: 1
                                        maximum: 65535
                                        maxLength: 11
                                        pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                                    users:
                                      description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                                      minItems: 1
                                      maxItems: 1024
                                      type: array
                                      items:
                                        type: string
                                        minLength: 1
                                        maxLength: 255
                                except:
                                  description: It is not for a request that any of these matches.
                                  minItems: 1
                                  maxItems: 16
                                  type: array
                                  items:
                                    type: object
                                    description: A Match with three more keys, for the rules that say who may go where, and by which way.
                                    properties:
                                      hosts:
                                        description: Host names, without a port. `*` stands for any run of characters.
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          type: string
                                          maxLength: 253
                                          pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                                      paths:
                                        description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          type: string
                                          minLength: 1
                                          maxLength: 1024
                                          pattern: ^[/*]
                                      pathRegex:
                                        description: An RE2 expression that is searched for in the decoded path.
                                        type: string
                                        minLength: 1
                                        maxLength: 1024
                                      methods:
                                        description: Request methods, such as GET.
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          type: string
                                          maxLength: 128
                                          pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                      from:
                                        description: Networks that hold the client's address.
                                        minItems: 1
                                        maxItems: 1024
                                        type: array
                                        items:
                                          type: string
                                          maxLength: 49
                                          pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                      headers:
                                        description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                                        type: object
                                        maxProperties: 32
                                        additionalProperties:
                                          minItems: 1
                                          maxItems: 64
                                          type: array
                                          items:
                                            type: string
                                            minLength: 1
                                            maxLength: 1024
                                      ports:
                                        description: Declared ports of the listener that took the request.
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          type: integer
                                          minimum: 0
                                          maximum: 65535
                                      to:
                                        description: "Forward mode only: networks that hold the address which the request's host resolves to."
                                        minItems: 1
                                        maxItems: 1024
                                        type: array
                                        items:
                                          type: string
                                          maxLength: 49
                                          pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                      toPorts:
                                        description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          x-kubernetes-int-or-string: true
                                          anyOf:
                                            - type: integer
                                            - type: string
                                          minimum: 1
                                          maximum: 65535
                                          maxLength: 11
                                          pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                                      users:
                                        description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                                        minItems: 1
                                        maxItems: 1024
                                        type: array
                                        items:
                                          type: string
                                          minLength: 1
                                          maxLength: 255
                          query:
                            description: Asks over UDP whether it has a copy. One that says so is used first.
                            type: object
                            required:
                              - protocol
                            properties:
                              protocol:
                                type: string
                                enum:
                                  - Icp
                                  - Htcp
                                description: ICP (RFC 2186) names a URL. HTCP (RFC 2756) names its variant too.
                              port:
                                description: "Its UDP port. Absent: 3130 for ICP, 4827 for HTCP."
                                type: integer
                                minimum: 1
                                maximum: 65535
                          proxyOnly:
                            description: What comes from it is not stored here.
                            type: boolean
                          credentialsSecretName:
                            description: A Secret with a `username` and `password`, which are sent to it as Basic proxy credentials.
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          forwardCredentials:
                            description: Sends it the client's own proxy credentials instead.
                            type: boolean
                          timeouts:
                            description: "How long to wait for it. Absent: the defaults within."
                            type: object
                            properties:
                              connect:
                                default: 5s
                                description: For resolving the name, connecting and the TLS handshake together.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                              firstByte:
                                default: 60s
                                description: From the end of the request to the response's head.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                              idle:
                                default: 60s
                                description: The longest silence within a response's body. Tunnels have no limit.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                              queue:
                                default: 10s
                                description: How long a request waits for a connection under `connections.max`.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                          connections:
                            description: "Caps the load on it. Absent: the defaults within."
                            type: object
                            properties:
                              max:
                                default: 10000
                                description: The most that each replica opens, tunnels included.
                                type: integer
                                minimum: 1
                                maximum: 1000000
                              queue:
                                default: 1000
                                description: How many requests may wait for one. Others get 503.
                                type: integer
                                minimum: 0
                                maximum: 1000000
                          tls:
                            description: Whom to trust and what to show, for an https URL.
                            type: object
                            x-kubernetes-validations:
                              - rule: "!(has(self.caSecretRef) && has(self.caConfigMapRef))"
                                message: give caSecretRef or caConfigMapRef, not both
                            properties:
                              caSecretRef:
                                description: "The only authorities to trust, in PEM form. Absent: the public ones."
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
                              caConfigMapRef:
                                description: As `caSecretRef`, from a ConfigMap.
                                type: object
                                required:
                                  - name
                                  - key
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                    description: The ConfigMap's name, in this namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[-._a-zA-Z0-9]+$
                                    description: The key in that ConfigMap.
                              clientSecretName:
                                description: A `kubernetes.io/tls` Secret with the certificate to show to the origin.
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              serverName:
                                description: "The name to ask for (SNI) and to require in the origin's certificate. Absent: the URL's host."
                                type: string
                                maxLength: 253
                                pattern: ^([A-Za-z0-9_-]+\.)*[A-Za-z_][A-Za-z0-9_-]*$
                          weight:
                            default: 1
                            description: Its share of the requests, under any `balance` but FirstUp.
                            type: integer
                            minimum: 1
                            maximum: 1000
                          backup:
                            description: Uses it only when the other parents for a request have failed.
                            type: boolean
                    siblings:
                      description: Caches that give this site what they hold, and fetch nothing for it.
                      minItems: 1
                      maxItems: 32
                      type: array
                      x-kubernetes-validations:
                        - rule: self.all(a, self.exists_one(b, a.name == b.name))
                          message: give each neighbour a name of its own
                      items:
                        type: object
                        required:
                          - name
                          - url
                        x-kubernetes-validations:
                          - rule: "!has(self.tls) || self.url.startsWith('https://')"
                            message: tls is for a url that starts with https://; change the url or remove tls
                            fieldPath: .tls
                          - rule: "!has(self.credentialsSecretName) || !has(self.forwardCredentials) || !self.forwardCredentials"
                            message: give credentialsSecretName or forwardCredentials, not both
                        properties:
                          name:
                            type: string
                            maxLength: 253
                            pattern: ^[A-Za-z0-9_.:-]+$
                            description: Names it in status, metrics and logs. CARP and the other hashes go by this name.
                          url:
                            type: string
                            maxLength: 2048
                            pattern: ^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$
                            description: Its proxy port, such as `http://squid:3128`.
                          match:
                            description: "The requests that it is for. Absent: all."
                            type: object
                            properties:
                              hosts:
                                description: Host names, without a port. `*` stands for any run of characters.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: string
                                  maxLength: 253
                                  pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                              paths:
                                description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                                  pattern: ^[/*]
                              pathRegex:
                                description: An RE2 expression that is searched for in the decoded path.
                                type: string
                                minLength: 1
                                maxLength: 1024
                              methods:
                                description: Request methods, such as GET.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: string
                                  maxLength: 128
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                              from:
                                description: Networks that hold the client's address.
                                minItems: 1
                                maxItems: 1024
                                type: array
                                items:
                                  type: string
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                              headers:
                                description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                                type: object
                                maxProperties: 32
                                additionalProperties:
                                  minItems: 1
                                  maxItems: 64
                                  type: array
                                  items:
                                    type: string
                                    minLength: 1
                                    maxLength: 1024
                              ports:
                                description: Declared ports of the listener that took the request.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: integer
                                  minimum: 0
                                  maximum: 65535
                              to:
                                description: "Forward mode only: networks that hold the address which the request's host resolves to."
                                minItems: 1
                                maxItems: 1024
                                type: array
                                items:
                                  type: string
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                              toPorts:
                                description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  x-kubernetes-int-or-string: true
                                  anyOf:
                                    - type: integer
                                    - type: string
                                  minimum: 1
                                  maximum: 65535
                                  maxLength: 11
                                  pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                              users:
                                description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                                minItems: 1
                                maxItems: 1024
                                type: array
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 255
                          access:
                            description: Narrows `match`. The first rule that matches wins; with none, the request does not go there.
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: object
                              required:
                                - action
                              properties:
                                action:
                                  type: string
                                  enum:
                                    - Allow
                                    - Deny
                                  description: Whether the request may go to this neighbour.
                                match:
                                  description: "The requests that it is for. Absent: all."
                                  type: object
                                  properties:
                                    hosts:
                                      description: Host names, without a port. `*` stands for any run of characters.
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        type: string
                                        maxLength: 253
                                        pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                                    paths:
                                      description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        type: string
                                        minLength: 1
                                        maxLength: 1024
                                        pattern: ^[/*]
                                    pathRegex:
                                      description: An RE2 expression that is searched for in the decoded path.
                                      type: string
                                      minLength: 1
                                      maxLength: 1024
                                    methods:
                                      description: Request methods, such as GET.
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        type: string
                                        maxLength: 128
                                        pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                    from:
                                      description: Networks that hold the client's address.
                                      minItems: 1
                                      maxItems: 1024
                                      type: array
                                      items:
                                        type: string
                                        maxLength: 49
                                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                    headers:
                                      description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                                      type: object
                                      maxProperties: 32
                                      additionalProperties:
                                        minItems: 1
                                        maxItems: 64
                                        type: array
                                        items:
                                          type: string
                                          minLength: 1
                                          maxLength: 1024
                                    ports:
                                      description: Declared ports of the listener that took the request.
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        type: integer
                                        minimum: 0
                                        maximum: 65535
                                    to:
                                      description: "Forward mode only: networks that hold the address which the request's host resolves to."
                                      minItems: 1
                                      maxItems: 1024
                                      type: array
                                      items:
                                        type: string
                                        maxLength: 49
                                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                    toPorts:
                                      description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                                      minItems: 1
                                      maxItems: 256
                                      type: array
                                      items:
                                        x-kubernetes-int-or-string: true
                                        anyOf:
                                          - type: integer
                                          - type: string
                                        minimum: 1
                                        maximum: 65535
                                        maxLength: 11
                                        pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                                    users:
                                      description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                                      minItems: 1
                                      maxItems: 1024
                                      type: array
                                      items:
                                        type: string
                                        minLength: 1
                                        maxLength: 255
                                except:
                                  description: It is not for a request that any of these matches.
                                  minItems: 1
                                  maxItems: 16
                                  type: array
                                  items:
                                    type: object
                                    description: A Match with three more keys, for the rules that say who may go where, and by which way.
                                    properties:
                                      hosts:
                                        description: Host names, without a port. `*` stands for any run of characters.
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          type: string
                                          maxLength: 253
                                          pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                                      paths:
                                        description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          type: string
                                          minLength: 1
                                          maxLength: 1024
                                          pattern: ^[/*]
                                      pathRegex:
                                        description: An RE2 expression that is searched for in the decoded path.
                                        type: string
                                        minLength: 1
                                        maxLength: 1024
                                      methods:
                                        description: Request methods, such as GET.
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          type: string
                                          maxLength: 128
                                          pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                      from:
                                        description: Networks that hold the client's address.
                                        minItems: 1
                                        maxItems: 1024
                                        type: array
                                        items:
                                          type: string
                                          maxLength: 49
                                          pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                      headers:
                                        description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                                        type: object
                                        maxProperties: 32
                                        additionalProperties:
                                          minItems: 1
                                          maxItems: 64
                                          type: array
                                          items:
                                            type: string
                                            minLength: 1
                                            maxLength: 1024
                                      ports:
                                        description: Declared ports of the listener that took the request.
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          type: integer
                                          minimum: 0
                                          maximum: 65535
                                      to:
                                        description: "Forward mode only: networks that hold the address which the request's host resolves to."
                                        minItems: 1
                                        maxItems: 1024
                                        type: array
                                        items:
                                          type: string
                                          maxLength: 49
                                          pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                      toPorts:
                                        description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                                        minItems: 1
                                        maxItems: 256
                                        type: array
                                        items:
                                          x-kubernetes-int-or-string: true
                                          anyOf:
                                            - type: integer
                                            - type: string
                                          minimum: 1
                                          maximum: 65535
                                          maxLength: 11
                                          pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                                      users:
                                        description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                                        minItems: 1
                                        maxItems: 1024
                                        type: array
                                        items:
                                          type: string
                                          minLength: 1
                                          maxLength: 255
                          query:
                            description: Asks over UDP whether it has a copy. One that says so is used first.
                            type: object
                            required:
                              - protocol
                            properties:
                              protocol:
                                type: string
                                enum:
                                  - Icp
                                  - Htcp
                                description: ICP (RFC 2186) names a URL. HTCP (RFC 2756) names its variant too.
                              port:
                                description: "Its UDP port. Absent: 3130 for ICP, 4827 for HTCP."
                                type: integer
                                minimum: 1
                                maximum: 65535
                          proxyOnly:
                            description: What comes from it is not stored here.
                            type: boolean
                          credentialsSecretName:
                            description: A Secret with a `username` and `password`, which are sent to it as Basic proxy credentials.
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          forwardCredentials:
                            description: Sends it the client's own proxy credentials instead.
                            type: boolean
                          timeouts:
                            description: "How long to wait for it. Absent: the defaults within."
                            type: object
                            properties:
                              connect:
                                default: 5s
                                description: For resolving the name, connecting and the TLS handshake together.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                              firstByte:
                                default: 60s
                                description: From the end of the request to the response's head.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                              idle:
                                default: 60s
                                description: The longest silence within a response's body. Tunnels have no limit.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                              queue:
                                default: 10s
                                description: How long a request waits for a connection under `connections.max`.
                                x-kubernetes-int-or-string: true
                                anyOf:
                                  - type: integer
                                  - type: string
                                minimum: 0
                                maxLength: 64
                                pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                  ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                  ?)+)$
                          connections:
                            description: "Caps the load on it. Absent: the defaults within."
                            type: object
                            properties:
                              max:
                                default: 10000
                                description: The most that each replica opens, tunnels included.
                                type: integer
                                minimum: 1
                                maximum: 1000000
                              queue:
                                default: 1000
                                description: How many requests may wait for one. Others get 503.
                                type: integer
                                minimum: 0
                                maximum: 1000000
                          tls:
                            description: Whom to trust and what to show, for an https URL.
                            type: object
                            x-kubernetes-validations:
                              - rule: "!(has(self.caSecretRef) && has(self.caConfigMapRef))"
                                message: give caSecretRef or caConfigMapRef, not both
                            properties:
                              caSecretRef:
                                description: "The only authorities to trust, in PEM form. Absent: the public ones."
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
                              caConfigMapRef:
                                description: As `caSecretRef`, from a ConfigMap.
                                type: object
                                required:
                                  - name
                                  - key
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                    description: The ConfigMap's name, in this namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[-._a-zA-Z0-9]+$
                                    description: The key in that ConfigMap.
                              clientSecretName:
                                description: A `kubernetes.io/tls` Secret with the certificate to show to the origin.
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              serverName:
                                description: "The name to ask for (SNI) and to require in the origin's certificate. Absent: the URL's host."
                                type: string
                                maxLength: 253
                                pattern: ^([A-Za-z0-9_-]+\.)*[A-Za-z_][A-Za-z0-9_-]*$
                    balance:
                      default: FirstUp
                      description: "How parents share requests: as listed, in turn, or by the client's address, its login or the URL."
                      type: string
                      enum:
                        - FirstUp
                        - RoundRobin
                        - ClientHash
                        - UserHash
                        - Carp
                    direct:
                      description: When a request goes straight to its destination or origin. The first match wins; with none, Fallback.
                      maxItems: 256
                      type: array
                      items:
                        type: object
                        required:
                          - action
                        properties:
                          action:
                            type: string
                            enum:
                              - Never
                              - Always
                              - Prefer
                              - Fallback
                            description: "Never: only through neighbours. Always: through none. Prefer: parents are for when going direct fails.
                              Fallback: going direct is for when the parents fail."
                          match:
                            description: "The requests that it is for. Absent: all."
                            type: object
                            properties:
                              hosts:
                                description: Host names, without a port. `*` stands for any run of characters.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: string
                                  maxLength: 253
                                  pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                              paths:
                                description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                                  pattern: ^[/*]
                              pathRegex:
                                description: An RE2 expression that is searched for in the decoded path.
                                type: string
                                minLength: 1
                                maxLength: 1024
                              methods:
                                description: Request methods, such as GET.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: string
                                  maxLength: 128
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                              from:
                                description: Networks that hold the client's address.
                                minItems: 1
                                maxItems: 1024
                                type: array
                                items:
                                  type: string
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                              headers:
                                description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                                type: object
                                maxProperties: 32
                                additionalProperties:
                                  minItems: 1
                                  maxItems: 64
                                  type: array
                                  items:
                                    type: string
                                    minLength: 1
                                    maxLength: 1024
                              ports:
                                description: Declared ports of the listener that took the request.
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  type: integer
                                  minimum: 0
                                  maximum: 65535
                              to:
                                description: "Forward mode only: networks that hold the address which the request's host resolves to."
                                minItems: 1
                                maxItems: 1024
                                type: array
                                items:
                                  type: string
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                              toPorts:
                                description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                                minItems: 1
                                maxItems: 256
                                type: array
                                items:
                                  x-kubernetes-int-or-string: true
                                  anyOf:
                                    - type: integer
                                    - type: string
                                  minimum: 1
                                  maximum: 65535
                                  maxLength: 11
                                  pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                              users:
                                description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                                minItems: 1
                                maxItems: 1024
                                type: array
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 255
                          except:
                            description: It is not for a request that any of these matches.
                            minItems: 1
                            maxItems: 16
                            type: array
                            items:
                              type: object
                              description: A Match with three more keys, for the rules that say who may go where, and by which way.
                              properties:
                                hosts:
                                  description: Host names, without a port. `*` stands for any run of characters.
                                  minItems: 1
                                  maxItems: 256
                                  type: array
                                  items:
                                    type: string
                                    maxLength: 253
                                    pattern: ^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$
                                paths:
                                  description: Globs for the whole path, decoded and without its query. `*` crosses `/`.
                                  minItems: 1
                                  maxItems: 256
                                  type: array
                                  items:
                                    type: string
                                    minLength: 1
                                    maxLength: 1024
                                    pattern: ^[/*]
                                pathRegex:
                                  description: An RE2 expression that is searched for in the decoded path.
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                                methods:
                                  description: Request methods, such as GET.
                                  minItems: 1
                                  maxItems: 256
                                  type: array
                                  items:
                                    type: string
                                    maxLength: 128
                                    pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                from:
                                  description: Networks that hold the client's address.
                                  minItems: 1
                                  maxItems: 1024
                                  type: array
                                  items:
                                    type: string
                                    maxLength: 49
                                    pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                headers:
                                  description: Request headers, each with globs for its value. `["*"]` asks only that the header is there.
                                  type: object
                                  maxProperties: 32
                                  additionalProperties:
                                    minItems: 1
                                    maxItems: 64
                                    type: array
                                    items:
                                      type: string
                                      minLength: 1
                                      maxLength: 1024
                                ports:
                                  description: Declared ports of the listener that took the request.
                                  minItems: 1
                                  maxItems: 256
                                  type: array
                                  items:
                                    type: integer
                                    minimum: 0
                                    maximum: 65535
                                to:
                                  description: "Forward mode only: networks that hold the address which the request's host resolves to."
                                  minItems: 1
                                  maxItems: 1024
                                  type: array
                                  items:
                                    type: string
                                    maxLength: 49
                                    pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                                toPorts:
                                  description: "The port in the URL, or the scheme's own: `443` or `1024-65535`."
                                  minItems: 1
                                  maxItems: 256
                                  type: array
                                  items:
                                    x-kubernetes-int-or-string: true
                                    anyOf:
                                      - type: integer
                                      - type: string
                                    minimum: 1
                                    maximum: 65535
                                    maxLength: 11
                                    pattern: ^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$
                                users:
                                  description: Globs for the name that the client has logged in with. `["*"]` is anybody who has.
                                  minItems: 1
                                  maxItems: 1024
                                  type: array
                                  items:
                                    type: string
                                    minLength: 1
                                    maxLength: 255
                    queryTimeout:
                      default: 500ms
                      description: How long a miss waits for the answers to its queries.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    answer:
                      description: "Tells other caches what this one holds. Absent: it answers no query."
                      type: object
                      required:
                        - from
                      x-kubernetes-validations:
                        - rule: has(self.icp) || has(self.htcp)
                          message: give icp, htcp or both
                      properties:
                        from:
                          minItems: 1
                          maxItems: 1024
                          type: array
                          description: The networks whose queries are answered. Others get no reply.
                          items:
                            type: string
                            maxLength: 49
                            pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                        icp:
                          description: Answers ICP queries. `{}` turns it on.
                          type: object
                          properties:
                            port:
                              default: 3130
                              description: The UDP port.
                              type: integer
                              minimum: 0
                              maximum: 65535
                        htcp:
                          description: Answers HTCP TST queries. `{}` turns it on.
                          type: object
                          properties:
                            port:
                              default: 4827
                              description: The UDP port.
                              type: integer
                              minimum: 0
                              maximum: 65535
                store:
                  description: Where a replica keeps entries.
                  default:
                    memory: 256Mi
                    eviction: S3FIFO
                    minEntrySize: 0
                    maxVariants: 32
                    watermarks:
                      low: 90
                      high: 95
                  type: object
                  properties:
                    memory:
                      default: 256Mi
                      description: Each replica's memory for entries. The pod's limit is derived from it.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                        ?(kilo|mega|giga|tera)?bytes?)?$
                    disk:
                      description: "Each replica's disk space for entries. Absent: no disk."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                        ?(kilo|mega|giga|tera)?bytes?)?$
                    eviction:
                      default: S3FIFO
                      description: What leaves a full memory. S3FIFO resists scans and crawlers; LRU keeps what was used last; GDSF keeps
                        small popular entries, for the most hits; LFUDA keeps popular entries of any size, for the most
                        bytes.
                      type: string
                      enum:
                        - S3FIFO
                        - LRU
                        - GDSF
                        - LFUDA
                    minEntrySize:
                      default: 0
                      description: A response with a smaller body is not stored.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                        ?(kilo|mega|giga|tera)?bytes?)?$
                    maxEntrySize:
                      description: "The largest body that is stored in one piece. A larger one is stored in slices, or not at all. Absent: an
                        eighth of memory, up to 32Mi."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                        ?(kilo|mega|giga|tera)?bytes?)?$
                    maxVariants:
                      default: 32
                      description: The most responses for one URL that differ by Vary. The least recently used makes way.
                      type: integer
                      minimum: 1
                      maximum: 1024
                    watermarks:
                      description: When each tier evicts in the background, ahead of need.
                      default:
                        low: 90
                        high: 95
                      type: object
                      x-kubernetes-validations:
                        - rule: self.low <= self.high
                          message: set low to no more than high
                          fieldPath: .low
                      properties:
                        low:
                          default: 90
                          description: Background eviction stops at this percentage of a tier's budget.
                          type: integer
                          minimum: 10
                          maximum: 100
                        high:
                          default: 95
                          description: Background eviction starts above this percentage of a tier's budget.
                          type: integer
                          minimum: 10
                          maximum: 100
                purge:
                  description: "Who may purge over the listeners. With neither `from` nor a token, or absent: nobody."
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.htcp) || (has(self.from) && !has(self.tokenSecretRef))"
                      message: HTCP cannot carry a token; give from, and leave out tokenSecretRef
                      fieldPath: .htcp
                  properties:
                    from:
                      description: Networks that may purge. With a token too, both must hold.
                      minItems: 1
                      maxItems: 1024
                      type: array
                      items:
                        type: string
                        maxLength: 49
                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$
                    tokenSecretRef:
                      description: "The token that a purge must carry, as `Authorization: Bearer TOKEN` or `X-Purge-Token: TOKEN`."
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
                    maxDelay:
                      default: 10s
                      description: The longest that a replica goes on using a copy after a purge that could not reach it.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    htcp:
                      description: "Takes HTCP CLR datagrams from the networks in `from`. Absent: no HTCP."
                      type: object
                      properties:
                        port:
                          default: 4827
                          description: The UDP port.
                          type: integer
                          minimum: 0
                          maximum: 65535
                warm:
                  description: "Fills the pool with the pages that sitemaps list. Absent: only clients cause fills."
                  type: object
                  required:
                    - sitemaps
                  properties:
                    sitemaps:
                      minItems: 1
                      maxItems: 32
                      type: array
                      description: URLs of this site's sitemaps or sitemap indexes. They are fetched through the site, as its pages are.
                      items:
                        type: string
                        maxLength: 2048
                        pattern: ^https?:\/\/[^/?#@\s]+\/[^#\s]*$
                    interval:
                      default: 1h
                      description: The pause between two passes. With `never`, a pass is not repeated.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    rate:
                      default: 10
                      description: The most pages a second that the origins are asked for.
                      type: number
                      minimum: 0.01
                      maximum: 10000
                    concurrency:
                      default: 2
                      description: The most pages that are fetched at once.
                      type: integer
                      minimum: 1
                      maximum: 64
                    maxUrls:
                      default: 50000
                      description: A pass ends after this many URLs.
                      type: integer
                      minimum: 1
                      maximum: 10000000
                    headers:
                      description: Request headers that choose the variant to warm. They replace the defaults of the same name.
                      type: object
                      maxProperties: 32
                      additionalProperties:
                        type: string
                        maxLength: 4096
                        pattern: ^[\t -~]*$
                displayName:
                  description: "A name for people, such as `Tokyo`, that responses carry in X-Served-By. Absent: none."
                  type: string
                  minLength: 1
                  maxLength: 256
                  pattern: ^[\t -~]*$
                remotes:
                  description: The other sites that copy this one.
                  maxItems: 63
                  type: array
                  x-kubernetes-validations:
                    - rule: self.all(a, self.exists_one(b, a.name == b.name))
                      message: give each remote a name of its own
                  items:
                    type: object
                    required:
                      - name
                    x-kubernetes-validations:
                      - rule: has(self.secretRef) != (self.role == 'Mirror')
                        message: give secretRef to every remote but a Mirror
                      - rule: self.role != 'Mirror' || has(self.url)
                        message: a Mirror needs a url
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        x-kubernetes-validations:
                          - rule: self != 'home'
                            message: home stands for the home in the answers to purges; choose another name
                        description: Names the remote in status, metrics, the merged log and a Redirector's targets.
                      role:
                        default: Replica
                        description: "Replica: a CacheSite that links to this one. Backup: one that holds a whole copy, and is sent no clients.
                          Mirror: any web server; it is only probed and redirected to."
                        type: string
                        enum:
                          - Replica
                          - Backup
                          - Mirror
                      secretRef:
                        description: The secret that it shares with this site. While that is rotated, the key holds two, one a line.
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
                      url:
                        description: "Where a Redirector sends its clients, with any path prefix. With no `addresses` either: it sends none."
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
                      asn:
                        description: "The autonomous system that it is in. Absent: the one that the routing data gives for its addresses."
                        type: integer
                        minimum: 1
                        maximum: 4294967295
                      disabled:
                        default: false
                        description: A Redirector sends it no clients. It stays linked, and goes on copying.
                        type: boolean
                replicaOf:
                  description: Makes this site a remote of another, in place of `origins`.
                  type: object
                  required:
                    - name
                    - url
                    - secretRef
                  x-kubernetes-validations:
                    - rule: "!has(self.tls) || self.url.startsWith('https://')"
                      message: tls is for a url that starts with https://; change the url or remove tls
                      fieldPath: .tls
                    - rule: "!has(self.backup) || self.role == 'Backup'"
                      message: backup is for the role Backup; set that role, or list the backups to use in backups
                      fieldPath: .backup
                  properties:
                    name:
                      type: string
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      x-kubernetes-validations:
                        - rule: self != 'home'
                          message: home stands for the home in the answers to purges; choose another name
                      description: This site's name among the home's `remotes`.
                    url:
                      type: string
                      maxLength: 2048
                      pattern: ^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$
                      description: Any listener of the home, or an Ingress or a load balancer that passes WebSockets to one.
                    role:
                      default: Replica
                      description: "Replica: it copies what its clients ask for. Backup: it keeps the whole site on a persistent volume."
                      type: string
                      enum:
                        - Replica
                        - Backup
                    backup:
                      description: "What a Backup copies, and where. Absent: the defaults."
                      type: object
                      properties:
                        size:
                          default: 10Gi
                          description: The most that the copy may take. The persistent volume's size is derived from it.
                          x-kubernetes-int-or-string: true
                          anyOf:
                            - type: integer
                            - type: string
                          minimum: 0
                          maxLength: 64
                          pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                            ?(kilo|mega|giga|tera)?bytes?)?$
                        storageClassName:
                          description: "The persistent volume's StorageClass, which cannot change later. Absent: the cluster's default."
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        sitemaps:
                          description: "Sitemaps of the home whose pages are copied. Absent: the home's `warm.sitemaps`, or `/sitemap.xml`."
                          maxItems: 32
                          type: array
                          items:
                            type: string
                            maxLength: 2048
                            pattern: ^https?:\/\/[^/?#@\s]+\/[^#\s]*$
                        interval:
                          default: 5m
                          description: The pause between two surveys, which read the sitemaps and revalidate the documents that have expired.
                          x-kubernetes-int-or-string: true
                          anyOf:
                            - type: integer
                            - type: string
                          minimum: 0
                          maxLength: 64
                          pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                            ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                            ?)+)$
                        rate:
                          default: 50
                          description: The most documents a second that the home is asked for.
                          type: number
                          minimum: 0.1
                          maximum: 10000
                    backups:
                      description: The home's Backups, which are asked in order when the home or its origin gives no answer.
                      maxItems: 8
                      type: array
                      items:
                        type: string
                        maxLength: 2048
                        pattern: ^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$
                    secretRef:
                      type: object
                      required:
                        - name
                        - key
                      description: The secret that it shares with the home. While that is rotated, the key holds two, one a line.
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
                    tls:
                      description: Whom to trust and what to show, for an https URL.
                      type: object
                      x-kubernetes-validations:
                        - rule: "!(has(self.caSecretRef) && has(self.caConfigMapRef))"
                          message: give caSecretRef or caConfigMapRef, not both
                      properties:
                        caSecretRef:
                          description: "The only authorities to trust, in PEM form. Absent: the public ones."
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
                        caConfigMapRef:
                          description: As `caSecretRef`, from a ConfigMap.
                          type: object
                          required:
                            - name
                            - key
                          properties:
                            name:
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              description: The ConfigMap's name, in this namespace.
                            key:
                              type: string
                              maxLength: 253
                              pattern: ^[-._a-zA-Z0-9]+$
                              description: The key in that ConfigMap.
                        clientSecretName:
                          description: A `kubernetes.io/tls` Secret with the certificate to show to the origin.
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        serverName:
                          description: "The name to ask for (SNI) and to require in the origin's certificate. Absent: the URL's host."
                          type: string
                          maxLength: 253
                          pattern: ^([A-Za-z0-9_-]+\.)*[A-Za-z_][A-Za-z0-9_-]*$
                    pathPrefix:
                      description: Serves the home's `/page` as `PREFIX/page`. Other paths get 404.
                      type: string
                      maxLength: 256
                      pattern: ^(\/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)+\/?$
                    shipAccessLog:
                      description: Sends access records to the home too, which writes them in its own log. `{}` turns it on.
                      type: object
                      properties:
                        buffer:
                          default: 8Mi
                          description: How much each replica keeps while the home is away. Then it drops.
                          x-kubernetes-int-or-string: true
                          anyOf:
                            - type: integer
                            - type: string
                          minimum: 0
                          maxLength: 64
                          pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                            ?(kilo|mega|giga|tera)?bytes?)?$
                logLevel:
                  default: Info
                  description: The least level of the messages that replicas log. It changes live, and does not affect the access log.
                  type: string
                  enum:
                    - Debug
                    - Info
                    - Warn
                    - Error
                policyRef:
                  description: "The ReplicaPolicy that steers the cache. Absent: the home's, or else a ReplicaPolicy's defaults."
                  type: object
                  required:
                    - name
                  properties:
                    name:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      description: The ReplicaPolicy's name, in this namespace.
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
              description: What the operator last saw of the site.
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
                remotes:
                  description: Each of `spec.remotes`, as the replicas see it.
                  maxItems: 63
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - role
                      - state
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        description: Its name among `remotes`.
                      role:
                        type: string
                        maxLength: 16
                        description: Its role.
                      disabled:
                        description: Whether it is kept from getting clients.
                        type: boolean
                      state:
                        type: string
                        enum:
                          - Up
                          - Down
                          - Unknown
                        description: "Whether it is heard from. Unknown: the first attempt is under way."
                      reason:
                        description: "Why it is not up: WrongSecret, Unreachable, NotLinked or RulesRefused."
                        type: string
                        maxLength: 64
                      message:
                        description: What is wrong, and what to do about it.
                        type: string
                        maxLength: 4096
                      lastSeen:
                        description: When it was last heard from. A resource's status has this only while it is not up.
                        type: string
                        maxLength: 64
                      replicas:
                        description: How many of its replicas are linked.
                        type: integer
                      purgesBehind:
                        description: How many of the purges known here it has not confirmed.
                        type: integer
                      backup:
                        description: "For a Backup that is linked: how its copy stands."
                        type: object
                        required:
                          - state
                          - documents
                          - bytes
                          - limitBytes
                          - missing
                        properties:
                          state:
                            type: string
                            enum:
                              - Copying
                              - Complete
                              - Incomplete
                              - Full
                            description: "Copying: no survey has ended since it started. Incomplete: something failed. Full: the site does not fit."
                          documents:
                            type: integer
                            description: How many it holds.
                          bytes:
                            type: integer
                            description: What they take on the volume.
                          limitBytes:
                            type: integer
                            description: The most that they may take.
                          missing:
                            type: integer
                            description: How many could not be copied or brought up to date.
                          message:
                            description: What is wrong, and what to do about it.
                            type: string
                            maxLength: 4096
                replicaOf:
                  description: The link to the home. It is down if any replica's is.
                  type: object
                  required:
                    - state
                  properties:
                    state:
                      type: string
                      enum:
                        - Up
                        - Down
                        - Unknown
                      description: "Whether it is heard from. Unknown: the first attempt is under way."
                    reason:
                      description: "Why it is not up: WrongSecret, Unreachable, NotLinked or RulesRefused."
                      type: string
                      maxLength: 64
                    message:
                      description: What is wrong, and what to do about it.
                      type: string
                      maxLength: 4096
                    lastSeen:
                      description: When it was last heard from. A resource's status has this only while it is not up.
                      type: string
                      maxLength: 64
                    backup:
                      description: "On a Backup: how its copy stands."
                      type: object
                      required:
                        - state
                        - documents
                        - bytes
                        - limitBytes
                        - missing
                      properties:
                        state:
                          type: string
                          enum:
                            - Copying
                            - Complete
                            - Incomplete
                            - Full
                          description: "Copying: no survey has ended since it started. Incomplete: something failed. Full: the site does not fit."
                        documents:
                          type: integer
                          description: How many it holds.
                        bytes:
                          type: integer
                          description: What they take on the volume.
                        limitBytes:
                          type: integer
                          description: The most that they may take.
                        missing:
                          type: integer
                          description: How many could not be copied or brought up to date.
                        message:
                          description: What is wrong, and what to do about it.
                          type: string
                          maxLength: 4096
                    backups:
                      description: The link to each of `backups`.
                      maxItems: 8
                      type: array
                      items:
                        type: object
                        required:
                          - url
                          - state
                        properties:
                          url:
                            type: string
                            maxLength: 2048
                            description: As in `backups`.
                          state:
                            type: string
                            enum:
                              - Up
                              - Down
                              - Unknown
                            description: "Whether it is heard from. Unknown: the first attempt is under way."
                          reason:
                            description: "Why it is not up: WrongSecret, Unreachable, NotLinked or RulesRefused."
                            type: string
                            maxLength: 64
                          message:
                            description: What is wrong, and what to do about it.
                            type: string
                            maxLength: 4096
                          lastSeen:
                            description: When it was last heard from. A resource's status has this only while it is not up.
                            type: string
                            maxLength: 64
          x-kubernetes-validations:
            - rule: self.metadata.name.matches('^[a-z]([-a-z0-9]{0,55}[a-z0-9])?$')
              message: a name starts with a letter and takes up to 57 lower-case letters, digits and dashes
