import type { Files } from "./files.ts";
import type { Report } from "./report.ts";
import type { Resources } from "./resources.ts";

/** What an importer works with. It throws `Unfit` if the file describes no site. */
export interface Job {
  file: string;
  text: string;
  /** The name that the user gave the resources. */
  name: string | undefined;
  files: Files;
  report: Report;
  resources: Resources;
}
