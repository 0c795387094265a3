# Generated from crds/ by `npm run generate`. Edit the schemas, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: replicapolicies.spindrift.dev
  labels:
    app.kubernetes.io/name: spindrift
spec:
  group: spindrift.dev
  scope: Namespaced
  names:
    kind: ReplicaPolicy
    listKind: ReplicaPolicyList
    plural: replicapolicies
    singular: replicapolicy
    shortNames:
      - rpol
    categories:
      - spindrift
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Strategy
          type: string
          jsonPath: .spec.strategy
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: What a site stores, under which key, and for how long.
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              description: What a site stores, under which key, and for how long.
              properties:
                strategy:
                  default: Http
                  type: string
                  enum:
                    - Http
                    - Ttl
                    - Alex
                    - Invalidate
                    - PureProxy
                    - Adaptive
                  description: "How long a copy may be used. Http: as the origin says. Ttl: for `ttl`. Alex: for a share of the time since
                    the document last changed. Invalidate: until it is purged or found to have changed. PureProxy:
                    nothing is stored. Adaptive: the cheapest of those four for each document. No strategy makes a
                    private response shared."
                ttl:
                  default: 10s
                  description: How long a copy lives under the Ttl strategy.
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                    ?)+)$
                alex:
                  description: Tunes the Alex strategy.
                  default:
                    factor: 0.2
                    max: 1d
                  type: object
                  properties:
                    factor:
                      default: 0.2
                      type: number
                      minimum: 0
                      maximum: 10
                      description: The share of the time since Last-Modified for which a copy lives.
                    max:
                      default: 1d
                      description: The longest that a copy lives.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                heuristic:
                  description: The lifetime under Http of a response that states none, unless there is a `defaultTtl`.
                  default:
                    factor: 0.1
                    max: 1d
                  type: object
                  properties:
                    factor:
                      default: 0.1
                      type: number
                      minimum: 0
                      maximum: 10
                      description: The share of the time since Last-Modified for which a copy lives.
                    max:
                      default: 1d
                      description: The longest that a copy lives.
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                defaultTtl:
                  description: "The lifetime of a response for which the strategy finds none. Absent: as `heuristic` says, or zero with no
                    Last-Modified."
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                    ?)+)$
                minTtl:
                  description: The least lifetime of a response that is not an error, whatever the strategy finds.
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                    ?)+)$
                maxTtl:
                  description: The greatest lifetime, whatever the strategy finds.
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                    ?)+)$
                negativeCaching:
                  maxItems: 16
                  type: array
                  description: Lifetimes for errors and redirects that state none of their own.
                  items:
                    type: object
                    required:
                      - statuses
                      - ttl
                    properties:
                      statuses:
                        minItems: 1
                        maxItems: 32
                        type: array
                        description: Response statuses, such as 404.
                        items:
                          type: integer
                          minimum: 300
                          maximum: 599
                      ttl:
                        description: How long such a response lives.
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                staleWhileRevalidate:
                  description: "How long past its lifetime a copy is served while it is refreshed in the background. Absent: as the origin
                    says."
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                    ?)+)$
                staleIfError:
                  description: "How long past its lifetime a copy is served when the origin fails. Absent: as the origin says."
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                    ?)+)$
                removeUnusedAfter:
                  description: "Removes an entry that nobody has asked for in this time. Absent: never."
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                    ?)+)$
                setCookie:
                  default: Bypass
                  type: string
                  enum:
                    - Bypass
                    - Strip
                    - Store
                  description: "What to do with a response that sets a cookie. Bypass: do not store it. Strip: store it without the
                    cookie. Store: store it with the cookie, which every client then gets."
                bypassCookies:
                  maxItems: 64
                  type: array
                  description: A request with a cookie of one of these names goes to the origin, past the cache.
                  items:
                    type: string
                    minLength: 1
                    maxLength: 1024
                forwardCookies:
                  maxItems: 64
                  type: array
                  description: "The only cookies that go upstream on a GET or HEAD that may be cached, besides `key.cookies`. Absent:
                    all."
                  items:
                    type: string
                    minLength: 1
                    maxLength: 1024
                key:
                  type: object
                  description: What tells one entry from another, besides the scheme, host and path.
                  properties:
                    ignoreQuery:
                      description: Query parameters to leave out of the key and of the requests that fill it. `["*"]` drops them all.
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 1024
                    keepQuery:
                      description: "The only query parameters to keep. Absent: all that are not ignored."
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 1024
                    sortQuery:
                      description: Sorts query parameters by name, so that their order does not matter.
                      type: boolean
                    headers:
                      description: Request headers whose values join the key.
                      maxItems: 16
                      type: array
                      items:
                        type: string
                        maxLength: 128
                        pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                    cookies:
                      description: Cookies whose values join the key.
                      maxItems: 16
                      type: array
                      items:
                        type: string
                        maxLength: 128
                        pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                clientDirectives:
                  type: string
                  enum:
                    - Ignore
                    - Honor
                  description: "Whether a request's Cache-Control and Pragma count. Absent: Ignore in Reverse mode, Honor in Forward
                    mode."
                downstreamCacheControl:
                  type: string
                  minLength: 1
                  maxLength: 4096
                  pattern: ^[\t -~]*$
                  description: Replaces the Cache-Control that clients get with a shared response. A private one keeps its own.
                compress:
                  type: boolean
                  description: "Compresses stored text, once, for clients that accept zstd, brotli or gzip. Absent: only in Reverse mode."
                sliceSize:
                  default: 1Mi
                  description: The size of the pieces in which ranges and large objects are fetched and stored.
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                    ?(kilo|mega|giga|tera)?bytes?)?$
                fillTimeout:
                  default: 10s
                  description: How long a request waits for another's fill to answer before it goes upstream itself.
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                    ?)+)$
                uncacheableFor:
                  default: 2m
                  description: How long requests skip the queue for a URL whose response could not be stored.
                  x-kubernetes-int-or-string: true
                  anyOf:
                    - type: integer
                    - type: string
                  minimum: 0
                  maxLength: 64
                  pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                    ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                    ?)+)$
                offline:
                  default: false
                  type: boolean
                  description: Serves what is stored, however old, and never goes upstream. A miss gets 504.
                esi:
                  type: object
                  description: "Edge Side Includes: pages that are assembled from fragments, each cached on its own."
                  properties:
                    mode:
                      type: string
                      enum:
                        - Never
                        - Marked
                        - Always
                      description: 'Which responses are templates. Marked: those with `Surrogate-Control: content="ESI/1.0"`. Always: those,
                        and all HTML. Absent: Never.'
                    onError:
                      type: string
                      enum:
                        - Fail
                        - Continue
                      description: "Whether an include that fails, and has no `onerror` of its own, fails the page or is left out. Absent:
                        Fail."
                    maxDepth:
                      type: integer
                      minimum: 1
                      maximum: 16
                      description: "How deep includes may nest. The page's own are at depth 1. Absent: 5."
                    maxIncludes:
                      type: integer
                      minimum: 1
                      maximum: 10000
                      description: "The most fragments that one page asks for, at all depths. Absent: 100."
                    timeout:
                      description: "How long a page waits for one fragment. Absent: 10s."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    streamAfter:
                      description: "How long a page waits for all its fragments. After that it is sent as they come, and marked private since
                        they may be. Absent: 100ms."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                heartbeat:
                  description: How the Invalidate strategy learns of changes that nobody purges.
                  default:
                    interval: 2m
                    maxChecksPerSecond: 50
                  type: object
                  properties:
                    interval:
                      default: 2m
                      description: "How often the origin is asked whether each held document has changed. `never`: it is not asked."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    maxChecksPerSecond:
                      default: 50
                      description: The most such requests that each replica of the home sends.
                      type: integer
                      minimum: 1
                      maximum: 10000
                adaptation:
                  description: Tunes the Adaptive strategy.
                  default:
                    interval: 20m
                    initial: Ttl
                    weights:
                      delay: 1
                      stale: 1
                      traffic: 1
                    minRequests: 20
                    maxDocuments: 10000
                  type: object
                  properties:
                    interval:
                      default: 20m
                      description: "How often strategies are chosen. `never`: they stay as they are."
                      x-kubernetes-int-or-string: true
                      anyOf:
                        - type: integer
                        - type: string
                      minimum: 0
                      maxLength: 64
                      pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                        ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                        ?)+)$
                    initial:
                      default: Ttl
                      description: The strategy of a document until there is evidence for another.
                      type: string
                      enum:
                        - PureProxy
                        - Ttl
                        - Alex
                        - Invalidate
                    weights:
                      description: What the choice makes least.
                      default:
                        delay: 1
                        stale: 1
                        traffic: 1
                      type: object
                      properties:
                        delay:
                          default: 1
                          description: The cost of one second that a client waits for upstream.
                          type: number
                          minimum: 0
                          maximum: 1000000
                        stale:
                          default: 1
                          description: The cost of one response that is out of date.
                          type: number
                          minimum: 0
                          maximum: 1000000
                        traffic:
                          default: 1
                          description: The cost of one MiB from upstream.
                          type: number
                          minimum: 0
                          maximum: 1000000
                    minRequests:
                      default: 20
                      description: The fewest recent requests on which a document gets a strategy of its own.
                      type: integer
                      minimum: 1
                      maximum: 1000000
                    maxDocuments:
                      default: 10000
                      description: How many documents' histories each replica keeps. The least recently used makes way.
                      type: integer
                      minimum: 1
                      maximum: 1000000
                rules:
                  description: Settings for some requests. The first match wins, and a rule inherits what it does not set.
                  maxItems: 256
                  type: array
                  items:
                    type: object
                    required:
                      - match
                    properties:
                      strategy:
                        type: string
                        enum:
                          - Http
                          - Ttl
                          - Alex
                          - Invalidate
                          - PureProxy
                          - Adaptive
                        description: "How long a copy may be used. Http: as the origin says. Ttl: for `ttl`. Alex: for a share of the time since
                          the document last changed. Invalidate: until it is purged or found to have changed. PureProxy:
                          nothing is stored. Adaptive: the cheapest of those four for each document. No strategy makes a
                          private response shared."
                      ttl:
                        description: How long a copy lives under the Ttl strategy.
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      alex:
                        type: object
                        description: Tunes the Alex strategy.
                        properties:
                          factor:
                            type: number
                            minimum: 0
                            maximum: 10
                            description: The share of the time since Last-Modified for which a copy lives.
                          max:
                            description: The longest that a copy lives.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                      heuristic:
                        type: object
                        description: The lifetime under Http of a response that states none, unless there is a `defaultTtl`.
                        properties:
                          factor:
                            type: number
                            minimum: 0
                            maximum: 10
                            description: The share of the time since Last-Modified for which a copy lives.
                          max:
                            description: The longest that a copy lives.
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                      defaultTtl:
                        description: "The lifetime of a response for which the strategy finds none. Absent: as `heuristic` says, or zero with no
                          Last-Modified."
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      minTtl:
                        description: The least lifetime of a response that is not an error, whatever the strategy finds.
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      maxTtl:
                        description: The greatest lifetime, whatever the strategy finds.
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      negativeCaching:
                        maxItems: 16
                        type: array
                        description: Lifetimes for errors and redirects that state none of their own.
                        items:
                          type: object
                          required:
                            - statuses
                            - ttl
                          properties:
                            statuses:
                              minItems: 1
                              maxItems: 32
                              type: array
                              description: Response statuses, such as 404.
                              items:
                                type: integer
                                minimum: 300
                                maximum: 599
                            ttl:
                              description: How long such a response lives.
                              x-kubernetes-int-or-string: true
                              anyOf:
                                - type: integer
                                - type: string
                              minimum: 0
                              maxLength: 64
                              pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                                ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                                ?)+)$
                      staleWhileRevalidate:
                        description: "How long past its lifetime a copy is served while it is refreshed in the background. Absent: as the origin
                          says."
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      staleIfError:
                        description: "How long past its lifetime a copy is served when the origin fails. Absent: as the origin says."
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      removeUnusedAfter:
                        description: "Removes an entry that nobody has asked for in this time. Absent: never."
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      setCookie:
                        type: string
                        enum:
                          - Bypass
                          - Strip
                          - Store
                        description: "What to do with a response that sets a cookie. Bypass: do not store it. Strip: store it without the
                          cookie. Store: store it with the cookie, which every client then gets."
                      bypassCookies:
                        maxItems: 64
                        type: array
                        description: A request with a cookie of one of these names goes to the origin, past the cache.
                        items:
                          type: string
                          minLength: 1
                          maxLength: 1024
                      forwardCookies:
                        maxItems: 64
                        type: array
                        description: "The only cookies that go upstream on a GET or HEAD that may be cached, besides `key.cookies`. Absent:
                          all."
                        items:
                          type: string
                          minLength: 1
                          maxLength: 1024
                      key:
                        type: object
                        description: What tells one entry from another, besides the scheme, host and path.
                        properties:
                          ignoreQuery:
                            description: Query parameters to leave out of the key and of the requests that fill it. `["*"]` drops them all.
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                          keepQuery:
                            description: "The only query parameters to keep. Absent: all that are not ignored."
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                          sortQuery:
                            description: Sorts query parameters by name, so that their order does not matter.
                            type: boolean
                          headers:
                            description: Request headers whose values join the key.
                            maxItems: 16
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          cookies:
                            description: Cookies whose values join the key.
                            maxItems: 16
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                      clientDirectives:
                        type: string
                        enum:
                          - Ignore
                          - Honor
                        description: "Whether a request's Cache-Control and Pragma count. Absent: Ignore in Reverse mode, Honor in Forward
                          mode."
                      downstreamCacheControl:
                        type: string
                        minLength: 1
                        maxLength: 4096
                        pattern: ^[\t -~]*$
                        description: Replaces the Cache-Control that clients get with a shared response. A private one keeps its own.
                      compress:
                        type: boolean
                        description: "Compresses stored text, once, for clients that accept zstd, brotli or gzip. Absent: only in Reverse mode."
                      sliceSize:
                        description: The size of the pieces in which ranges and large objects are fetched and stored.
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^[0-9]{1,15}(\.[0-9]{1,9})?([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]|
                          ?(kilo|mega|giga|tera)?bytes?)?$
                      fillTimeout:
                        description: How long a request waits for another's fill to answer before it goes upstream itself.
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      uncacheableFor:
                        description: How long requests skip the queue for a URL whose response could not be stored.
                        x-kubernetes-int-or-string: true
                        anyOf:
                          - type: integer
                          - type: string
                        minimum: 0
                        maxLength: 64
                        pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                          ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                          ?)+)$
                      offline:
                        type: boolean
                        description: Serves what is stored, however old, and never goes upstream. A miss gets 504.
                      esi:
                        type: object
                        description: "Edge Side Includes: pages that are assembled from fragments, each cached on its own."
                        properties:
                          mode:
                            type: string
                            enum:
                              - Never
                              - Marked
                              - Always
                            description: 'Which responses are templates. Marked: those with `Surrogate-Control: content="ESI/1.0"`. Always: those,
                              and all HTML. Absent: Never.'
                          onError:
                            type: string
                            enum:
                              - Fail
                              - Continue
                            description: "Whether an include that fails, and has no `onerror` of its own, fails the page or is left out. Absent:
                              Fail."
                          maxDepth:
                            type: integer
                            minimum: 1
                            maximum: 16
                            description: "How deep includes may nest. The page's own are at depth 1. Absent: 5."
                          maxIncludes:
                            type: integer
                            minimum: 1
                            maximum: 10000
                            description: "The most fragments that one page asks for, at all depths. Absent: 100."
                          timeout:
                            description: "How long a page waits for one fragment. Absent: 10s."
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
                          streamAfter:
                            description: "How long a page waits for all its fragments. After that it is sent as they come, and marked private since
                              they may be. Absent: 100ms."
                            x-kubernetes-int-or-string: true
                            anyOf:
                              - type: integer
                              - type: string
                            minimum: 0
                            maxLength: 64
                            pattern: ^(never|[0-9]{1,15}(\.[0-9]{1,9})?|([0-9]{1,15}(\.[0-9]{1,9})?
                              ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|months?|years?|y)
                              ?)+)$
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
              default:
                strategy: Http
                ttl: 10s
                alex:
                  factor: 0.2
                  max: 1d
                heuristic:
                  factor: 0.1
                  max: 1d
                setCookie: Bypass
                sliceSize: 1Mi
                fillTimeout: 10s
                uncacheableFor: 2m
                offline: false
                heartbeat:
                  interval: 2m
                  maxChecksPerSecond: 50
                adaptation:
                  interval: 20m
                  initial: Ttl
                  weights:
                    delay: 1
                    stale: 1
                    traffic: 1
                  minRequests: 20
                  maxDocuments: 10000
            status:
              description: What the operator last saw of the policy.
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
                sites:
                  description: The CacheSites that name this policy.
                  maxItems: 256
                  type: array
                  items:
                    type: string
                    maxLength: 253
