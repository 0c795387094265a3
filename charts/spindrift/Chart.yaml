apiVersion: v2
name: spindrift
description: A CDN that you run yourself on Kubernetes
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.31.0-0"
keywords: [cdn, cache, proxy, dns, operator]
