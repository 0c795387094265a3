import { expect, test } from "vitest";
import { errorsOf, planned } from "./planning.ts";

const app = (fields) => ({ containers: [{ name: "app", image: "app:1", ...fields }] });

test("containers, variables and volumes merge by name, and an added container is confined", () => {
  const data = { name: "data", persistentVolumeClaim: { claimName: "disk" } };
  const sidecar = { name: "spindrift", env: [{ name: "TZ", value: "UTC" }], resources: { requests: { cpu: "1" } } };
  const { pod } = planned({
    podTemplate: {
      metadata: { labels: { team: "web" } },
      spec: { volumes: [data], containers: [...app({ ports: [{ containerPort: 3000 }] }).containers, sidecar] },
    },
  });
  const [own, added] = pod.spec.containers;
  expect(own).toMatchObject({ image: "spindrift:1", resources: { requests: { cpu: "1", memory: "512Mi" } } });
  expect(own.env.map(({ name }) => name)).toEqual(expect.arrayContaining(["SPINDRIFT_POD", "TZ"]));
  expect(added).toEqual({
    name: "app",
    image: "app:1",
    ports: [{ containerPort: 3000, protocol: "TCP" }],
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
  });
  expect(pod.spec.volumes.filter(({ name }) => name === "data")).toEqual([data]);
  expect(pod.metadata.labels).toMatchObject({ team: "web", "app.kubernetes.io/instance": "wiki" });
});

test.for([
  [{ serviceAccountName: "admin" }, "serviceAccountName"],
  [{ serviceAccount: "admin" }, "serviceAccount"],
  [{ automountServiceAccountToken: true }, "automountServiceAccountToken"],
  [{ hostNetwork: true }, "hostNetwork"],
  [{ hostPID: true }, "hostPID"],
  [{ hostIPC: true }, "hostIPC"],
  [{ nodeName: "control-plane" }, "nodeName"],
  [{ priorityClassName: "system-node-critical" }, "priorityClassName"],
  [{ volumes: [{ name: "root", hostPath: { path: "/" } }] }, "volumes[0].hostPath"],
  [{ volumes: [{ name: "share", nfs: { server: "a", path: "/" } }] }, "volumes[0].nfs"],
  [{ securityContext: null }, "securityContext"],
  [{ securityContext: { runAsUser: 0 } }, "securityContext.runAsUser"],
  [{ securityContext: { runAsNonRoot: false } }, "securityContext.runAsNonRoot"],
  [{ securityContext: { seccompProfile: { type: "Unconfined" } } }, "securityContext.seccompProfile.type"],
  [{ securityContext: { seLinuxOptions: { type: "spc_t" } } }, "securityContext.seLinuxOptions.type"],
  [{ securityContext: { sysctls: [{ name: "kernel.msgmax", value: "1" }] } }, "securityContext.sysctls[0].name"],
  [app({ securityContext: { privileged: true } }), "containers[0].securityContext.privileged"],
  [
    app({ securityContext: { capabilities: { add: ["SYS_ADMIN"] } } }),
    "containers[0].securityContext.capabilities.add[0]",
  ],
  [app({ securityContext: { capabilities: { drop: [] } } }), "containers[0].securityContext.capabilities.drop"],
  [app({ ports: [{ containerPort: 80, hostPort: 80 }] }), "containers[0].ports[0].hostPort"],
  [app({ livenessProbe: { httpGet: { host: "192.0.2.1", port: 80 } } }), "containers[0].livenessProbe.httpGet.host"],
  [app({ $patch: "replace" }), "containers[0].$patch"],
  [
    { initContainers: app({ securityContext: { runAsUser: 0 } }).containers },
    "initContainers[0].securityContext.runAsUser",
  ],
  [{ containers: [{ name: "sidecar" }] }, "containers[0]"],
  [app({ ports: [{ containerPort: 8080 }] }), "containers[0].ports[0].containerPort"],
  [app({ volumeMounts: [{ name: "nope", mountPath: "/a" }] }), "containers[0].volumeMounts[0].name"],
])("%j is refused", ([spec, field]) => {
  expect(errorsOf({ podTemplate: { spec } })).toEqual([expect.stringContaining(`spec.podTemplate.spec.${field}: `)]);
});

test("the labels that pick the pods, and security annotations, cannot be set", () => {
  const metadata = {
    labels: { "app.kubernetes.io/instance": "other" },
    annotations: { "container.apparmor.security.beta.kubernetes.io/spindrift": "unconfined" },
  };
  expect(errorsOf({ podTemplate: { metadata } })).toHaveLength(2);
});
