import type { Name } from "@ndn/packet";
import type { DeleteResult, PutResult } from "../documents.ts";
import { hasCode } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Attributes } from "../manifest.ts";
import { nameFields } from "../names.ts";
import { randomId } from "../runtime.ts";
import { admitWrite, type ChangeOptions, commit, describeChange } from "./commit.ts";
import type { ByteSource } from "./cutter.ts";
import type { Directory } from "./directory.ts";
import { type Digests, tooLarge, Upload } from "./upload.ts";

export interface PutOptions extends ChangeOptions {
  attributes: Attributes;
  digests?: Digests | undefined;
  /** Throws once the caller may no longer write. It runs with each extent, and before the commit. */
  guard?: () => Promise<void>;
}

/** Stores a new version. The caller checks rights. */
export async function putObject(
  directory: Directory,
  name: Name,
  source: ByteSource,
  options: PutOptions,
): Promise<PutResult> {
  if ((source.length ?? 0) > LIMITS.objectBytes) throw tooLarge();
  await admitWrite(directory, name);
  const { runtime } = directory;
  const upload = new Upload(directory, name);
  const staging = { name: name.value, layout: randomId(runtime) };

  // A long or slow body is staged in parts: its extent list must not pile up here, nor outlast its deadline.
  let parts = 0;
  let stagedAt = runtime.now();
  const stage = async (): Promise<void> => {
    const startedAt = runtime.now();
    if (parts === 0) await commit(directory, name, (range) => range.open({ ...staging, startedAt, upload: null }));
    const index = parts++;
    await upload.handOver(async (extents) => {
      if (extents.length > 0)
        await commit(directory, name, (range) => range.part({ ...staging, index, extents, startedAt, sha256: null }));
    });
    stagedAt = startedAt;
  };
  const stageIfDue = async (): Promise<void> => {
    await options.guard?.();
    const crowded = upload.writer.storedCount + LIMITS.extentsInFlight >= LIMITS.rowExtents;
    if (crowded || runtime.now() - stagedAt > LIMITS.extentDeadlineMs / 3) await stage();
  };

  let used = false;
  try {
    const { size, inline, sha256 } = await upload.receive(source, {
      digests: options.digests,
      hash: options.idempotencyKey !== undefined,
      inlineBytes: LIMITS.inlineBytes,
      firstSegment: 0,
      limit: { bytes: LIMITS.objectBytes, error: tooLarge },
      onExtent: stageIfDue,
    });
    await options.guard?.();
    if (parts > 0) await stage();
    const attributes = sha256 === undefined ? options.attributes : { ...options.attributes, sha256 };
    return await upload.handOver(async (extents) => {
      const request = {
        ...describeChange(directory, name, options, ["put", attributes]),
        size,
        attributes,
        inline,
        layout: inline ? null : staging.layout,
        extents: parts > 0 ? null : extents,
      };
      const { version, glsn, copies, layout } = await commit(directory, name, (range) => range.put(request)).catch(
        (error: unknown) => {
          used = hasCode(error, "outcome-unknown");
          throw error;
        },
      );
      used = layout === request.layout;
      if (!used) upload.writer.reject(extents);
      return { ...nameFields(name), version: version as number, glsn, size, copies };
    });
  } finally {
    upload.cleanUp();
    if (parts > 0 && !used) runtime.background(commit(directory, name, (range) => range.abort(staging)));
  }
}

/** Deletes one version, or with null all of them. The caller checks rights. */
export async function deleteObject(
  directory: Directory,
  name: Name,
  version: number | null,
  options: ChangeOptions = {},
): Promise<DeleteResult> {
  await admitWrite(directory, name);
  const request = { ...describeChange(directory, name, options, ["delete", version]), version };
  const { glsn } = await commit(directory, name, (range) => range.delete(request));
  return { ...nameFields(name), glsn };
}
