import type { z } from "zod";

export type Path = (string | number)[];

/** Something that the author of a resource must put right. */
export interface Fault {
  reason: "InvalidSpec" | "ReferenceNotFound" | "InvalidReference";
  /** The field to blame, from the top of the resource: `["spec", "origins", 0, "url"]`. */
  path: Path;
  /** Says what to do about it, and never quotes a Secret's value. */
  message: string;
}

export function invalid(path: Path, message: string): Fault {
  return { reason: "InvalidSpec", path, message };
}

export function specFaults(
  error: z.ZodError,
  below: Path = ["spec"],
  unknownField = "there is no such field; check its spelling, or remove it",
): Fault[] {
  return error.issues.flatMap((issue) => {
    const path = [...below, ...(issue.path as Path)];
    if (issue.code !== "unrecognized_keys") return [invalid(path, issue.message)];
    return issue.keys.map((key) => invalid([...path, key], unknownField));
  });
}

/** `spec.origins[0].url: write a URL…` */
export function describeFault({ path, message }: Pick<Fault, "path" | "message">): string {
  const field = path.map((step, index) => (typeof step === "number" ? `[${step}]` : `${index ? "." : ""}${step}`));
  return `${field.join("")}: ${message}`;
}
