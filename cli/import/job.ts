import type { ConfigFiles } from "./files.ts";
import type { ImportReport } from "./report.ts";
import type { ResourceSet } from "./resources.ts";

/** What an importer works with. It throws `Unfit` if the file describes no site. */
export interface ImportJob {
  file: string;
  text: string;
  /** The name that the user gave the resources. */
  name: string | undefined;
  files: ConfigFiles;
  report: ImportReport;
  resources: ResourceSet;
}
