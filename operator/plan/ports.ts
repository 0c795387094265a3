import { ADMIN_PORT, PEER_PORT } from "../../crds/rendered.ts";
import { type FieldError, invalidSpec } from "./field-error.ts";
import type { ExposedPort } from "./resolved-spec.ts";

const OWN_PORTS = [
  { name: "admin", port: ADMIN_PORT },
  { name: "peer", port: PEER_PORT },
];

/** What keeps these ports from sharing one pod and one Service. */
export function validatePorts(ports: ExposedPort[], allowAnyPort: boolean): FieldError[] {
  return ports.flatMap(({ name, protocol, port, servicePort, path }, index) => {
    const earlier = ports.slice(0, index);
    const alike = earlier.filter((other) => other.protocol === protocol);
    const refuse = (field: string, message: string): FieldError[] => [invalidSpec([...path, field], message)];
    if ([...OWN_PORTS, ...earlier].some((other) => other.name === name)) {
      return refuse("name", `the pod has another port named ${name}; choose another name`);
    }
    if (port === 0) {
      return allowAnyPort ? [] : refuse("port", "port 0 works only under `spindrift up`; choose a port such as 8080");
    }
    const holder = [...(protocol === "TCP" ? OWN_PORTS : []), ...alike].find((other) => other.port === port);
    if (holder) return refuse("port", `port ${port} is taken by the ${holder.name} listener; choose another`);
    const clashing = alike.find((other) => other.servicePort === servicePort);
    return clashing
      ? refuse("servicePort", `the Service's port ${servicePort} is taken by ${clashing.name}; choose another`)
      : [];
  });
}
