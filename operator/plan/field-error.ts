import type { z } from "zod";

export type SpecPath = (string | number)[];

/** Something that the author of a resource must put right. */
export interface FieldError {
  reason: "InvalidSpec" | "ReferenceNotFound" | "InvalidReference";
  /** The field at fault, from the top of the resource: `["spec", "origins", 0, "url"]`. */
  path: SpecPath;
  /** Says what to do about it, and never quotes a Secret's value. */
  message: string;
}

export function invalidSpec(path: SpecPath, message: string): FieldError {
  return { reason: "InvalidSpec", path, message };
}

export function schemaErrors(
  error: z.ZodError,
  below: SpecPath = ["spec"],
  unknownField = "there is no such field; check its spelling, or remove it",
): FieldError[] {
  return error.issues.flatMap((issue) => {
    const path = [...below, ...(issue.path as SpecPath)];
    if (issue.code !== "unrecognized_keys") return [invalidSpec(path, issue.message)];
    return issue.keys.map((key) => invalidSpec([...path, key], unknownField));
  });
}

export const formatFieldErrors = (errors: FieldError[]): string => errors.map(formatFieldError).join("; ");

/** `spec.origins[0].url: write a URL…` */
export function formatFieldError({ path, message }: Pick<FieldError, "path" | "message">): string {
  const field = path.map((step, index) => (typeof step === "number" ? `[${step}]` : `${index ? "." : ""}${step}`));
  return `${field.join("")}: ${message}`;
}
