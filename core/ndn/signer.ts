import { type Data, LLSign, type Name, Signer, SigType } from "@ndn/packet";
import { p256 } from "@noble/curves/nist.js";
import type { ClusterKey } from "../auth/keys.ts";

/** Signs metadata and documents. The same packet must get the same signature, because NDN caches hold Data for good. */
export interface DataSigner {
  readonly keyName: Name;
  sign(data: Data): Promise<void>;
}

/** ECDSA with RFC 6979's nonces, under the name `PREFIX/KEY/CLUSTER-ID`. */
export function clusterSigner(key: Pick<ClusterKey, "clusterId" | "privateScalar">, prefix: Name): DataSigner {
  const keyName = prefix.append("KEY", key.clusterId);
  return {
    keyName,
    sign(data: Data): Promise<void> {
      Signer.putSigInfo(data, SigType.Sha256WithEcdsa, keyName);
      return data[LLSign.OP](async (input) => p256.sign(input, key.privateScalar, { format: "der" }));
    },
  };
}
