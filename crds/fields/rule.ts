import { z } from "zod";

// Every field has a bound, without which the API server cannot price a CEL rule. These are the usual ones.
export const integer = (min: number, max: number): z.ZodInt => z.int().min(min).max(max);

export function textMatching(maxLength: number, pattern: RegExp, message: string): z.ZodString {
  return z.string().max(maxLength).regex(pattern, message);
}

export function nonEmptyList<Item extends z.ZodType>(item: Item, maxItems: number): z.ZodArray<Item> {
  return z.array(item).min(1).max(maxItems);
}

/** A constraint stated twice, side by side: in CEL for the API server, and in TypeScript for everything else. */
export interface ValidationRule<Value> {
  /** Left out where CEL cannot tell; the error then shows in `spindrift check` and in the resource's status. */
  cel?: string;
  isValid: (value: Value) => boolean;
  /** Says what to do about it. */
  message: string;
  /** The field at fault, below the value that the rule is on. */
  field?: string;
}

export function withRules<Schema extends z.ZodType>(
  schema: Schema,
  ...rules: ValidationRule<z.output<Schema>>[]
): Schema {
  let checked = schema;
  for (const { isValid, message, field } of rules) {
    checked = checked.refine(isValid, {
      message,
      path: field ? [field] : [],
      when: ({ issues }) => issues.length === 0,
    });
  }
  const validations = rules.flatMap(({ cel, message, field }) =>
    cel ? [{ rule: cel, message, ...(field && { fieldPath: `.${field}` }) }] : [],
  );
  if (validations.length === 0) return checked;
  const earlier = (schema.meta()?.["x-kubernetes-validations"] ?? []) as unknown[];
  return checked.meta({ "x-kubernetes-validations": [...earlier, ...validations] });
}

/** At least one of these fields is given. */
export function anyFieldOf<Field extends string>(
  fields: Field[],
  message: string,
): ValidationRule<{ [F in Field]?: unknown }> {
  const cel = fields.map((field) => `has(self.${field})`).join(" || ");
  return { cel, isValid: (value) => fields.some((field) => value[field] !== undefined), message };
}

/** No two items of a list have the same value in `field`. */
export function uniqueBy<Field extends string>(
  field: Field,
  message: string,
): ValidationRule<Record<Field, unknown>[]> {
  return {
    cel: `self.all(a, self.exists_one(b, a.${field} == b.${field}))`,
    isValid: (items) => new Set(items.map((item) => item[field])).size === items.length,
    message,
  };
}
