# A pool of two in front of WordPress, with the Proxy Cache Purge plugin. spindrift.php has the blog's half of the set-up.
apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: blog
spec:
  hosts: [blog.example.org]
  origins:
    - url: http://wordpress
  replicas: 2
  policyRef: { name: blog }
  # Write your cluster's pod network in both. Without the first, a visitor who comes through an ingress controller has
  # that controller's address, and may purge.
  trustedProxies: [10.244.0.0/16]
  purge:
    from: [10.244.0.0/16]
---
apiVersion: spindrift.dev/v1alpha1
kind: ReplicaPolicy
metadata:
  name: blog
spec:
  # WordPress states no lifetime for public pages.
  defaultTtl: 1h
  staleIfError: 1d
  negativeCaching:
    - { statuses: [404], ttl: 1m }
  bypassCookies:
    - "wordpress_logged_in_*"
    - "wordpress_sec_*"
    - "wp-postpass_*"
    - "comment_author_*"
    - "woocommerce_*"
    - "wp_woocommerce_session_*"
  # WordPress sends no Vary, so a plugin must not get the chance to fit a shared page to some other cookie.
  forwardCookies: []
  key:
    ignoreQuery: ["utm_*", fbclid, gclid]
  rules:
    - match: { paths: ["*/wp-admin/*", "*/wp-*.php", "*/xmlrpc.php"] }
      strategy: PureProxy
