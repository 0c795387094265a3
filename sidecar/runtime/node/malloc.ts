import { createRequire } from "node:module";

/**
 * glibc keeps the pages of freed bodies that lie between live ones. They count as resident, and neither V8's heap nor
 * larger bodies can use them. Gives the function that hands them back to the system, for which Node has no call of its
 * own. Throws where the C library is another, or the binding is not installed.
 */
export function bindTrim(): () => void {
  // The binding learns the C library from a report, which would look up the name of every socket's peer.
  Object.assign(process.report, { excludeNetwork: true });
  const { DataType, load, open } = createRequire(import.meta.url)("ffi-rs") as typeof import("ffi-rs");
  open({ library: "libc", path: "libc.so.6" });
  const call = { library: "libc", funcName: "malloc_trim", retType: DataType.I32, paramsType: [DataType.U64] };
  const trim = (): void => void load({ ...call, paramsValue: [0] });
  // A missing function shows only when it is called.
  trim();
  return trim;
}
