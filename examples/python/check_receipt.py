"""Checks a receipt offline, as docs/receipts.md describes, and prints what it proves.

usage: check_receipt.py CLUSTERFILE RECEIPT

It takes both files as wcast wrote them.
"""

import base64
import hashlib
import io
import json
import re
import sys
import tomllib
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

Table = dict[str, Any]
NANOSECONDS = {"ns": 1, "us": 10**3, "µs": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}


@dataclass(frozen=True)
class Epoch:
    cluster_id: bytes
    genesis_hash: bytes
    number: int
    base: bytes
    faults: int
    keys: dict[str, bytes]


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def sha256(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()


def unbase64(encoded: str) -> bytes:
    return base64.b64decode(encoded, validate=True)


def num(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + num(value >> 7)


def text(value: str) -> bytes:
    return num(len(value.encode())) + value.encode()


def read_num(data: io.BytesIO) -> int:
    (byte,) = data.read(1)
    return byte if byte < 128 else byte - 128 + (read_num(data) << 7)


def nanoseconds(duration: str) -> int:
    return int(sum(Fraction(count) * NANOSECONDS[unit] for count, unit in re.findall(r"([\d.]+)([^\d.]+)", duration)))


def founding_id(file: Table, genesis_hash: bytes) -> bytes:
    p = file | file.get("witnesses", {})
    sizes = ("faults", "window", "max_message_bytes", "w", "v", "k", "dims", "side", "lanes", "histories")
    numbers = [p.get(key, 0) for key in sizes] + [nanoseconds(p.get(key, "")) for key in ("corruption_time", "secret_interval")]
    numbers += [p.get("reveal_delay", 0), int(p["created"].timestamp())]
    members = [text(m["name"]) + bytes.fromhex(m["key"]) for m in p["members"]]
    first = sha256(
        b"witnesscast/1/cluster", num(len(members)), *members, text(p["protocol"]), text(p.get("rule", "")),
        *map(num, numbers), bytes([p.get("witness_reveal", False)]), bytes.fromhex(p["seed"]), genesis_hash,
    )
    if p["version"] == 1:
        return first
    dealing = p.get("dealing", "key" if p["protocol"] == "wbb" else "")
    retention = [nanoseconds(p.get("retain_age", "")), p.get("retain_bytes", 0)]
    return sha256(b"witnesscast/2/cluster", first, num(p.get("rounds", 2)), text(dealing), *map(num, retention if any(retention) else []))


def epoch_of(file: Table) -> Epoch:
    genesis_hash = sha256(base64.b64decode(file.get("genesis", {}).get("data", "")))
    keys = {m["name"]: bytes.fromhex(m["key"]) for m in file["members"] if "left" not in m}
    if file["version"] < 3:
        cluster_id = founding_id(file, genesis_hash)
        return Epoch(cluster_id, genesis_hash, 0, cluster_id, file["faults"], keys)
    e = file["epoch"]
    return Epoch(bytes.fromhex(e["cluster_id"]), genesis_hash, e["number"], bytes.fromhex(e.get("base", e["id"])), file["faults"], keys)


def count_signers(epoch: Epoch, domain: str, message: bytes, signatures: list[Table]) -> int:
    signed = b"witnesscast/1/" + text(domain) + epoch.cluster_id + message
    signers: set[str] = set()
    for s in signatures:
        try:
            Ed25519PublicKey.from_public_bytes(epoch.keys[s["member"]][:32]).verify(unbase64(s["signature"]), signed)
        except (KeyError, InvalidSignature):
            continue
        signers.add(s["member"])
    return len(signers)


def follow(epoch: Epoch, certificate: Table) -> Epoch:
    state, change, cut = (unbase64(certificate[key]) for key in ("state", "change", "cut"))
    require(change.startswith(b"\x01" + epoch.base), f"no certificate leads on from epoch {epoch.number}")
    next_id = sha256(b"witnesscast/2/epoch", epoch.genesis_hash, state)
    commits = count_signers(epoch, "commit", next_id + certificate["round"].to_bytes(4, "big"), certificate["commits"])
    require(commits > (len(epoch.keys) + epoch.faults) // 2, "no quorum has signed a certificate")

    data = io.BytesIO(state)
    _, _, number, _ = (read_num(data) for _ in range(4))
    _, _, _, decision, _ = (data.read(32) for _ in range(5))
    require(decision == sha256(b"witnesscast/2/decision", sha256(b"witnesscast/2/change", change), cut), "a certificate is of another change")
    for _ in range(3):
        data.read(read_num(data))
    faults, *_ = (read_num(data) for _ in range(16))
    data.read(1)
    keys: dict[str, bytes] = {}
    for _ in range(read_num(data)):
        name, key = data.read(read_num(data)).decode(), data.read(64)
        _, _, left, _ = (read_num(data) for _ in range(4))
        if left == 0:
            keys[name] = key
    return Epoch(epoch.cluster_id, epoch.genesis_hash, number, next_id, faults, keys)


def claim_of(receipt: Table) -> tuple[str, Table]:
    """Returns the claim, and just the fields that it covers."""
    require(("message" in receipt) != ("payment" in receipt), "it must hold one message or one payment")
    if "payment" in receipt:
        p = {key: receipt["payment"][key] for key in ("from", "seq", "to", "amount", "nonce")}
        return "payment {from} {seq:d} {to} {amount} {nonce}".format_map(p), p
    m = {key: receipt["message"][key] for key in ("source", "seq", "topic", "data")}
    topic = m["topic"].encode()
    return f"message {m['source']} {m['seq']:d} {sha256(bytes([len(topic)]), topic, unbase64(m['data'])).hex()}", m


def check(epoch: Epoch, receipt: Table) -> Table:
    require((receipt["format"], receipt["version"]) == ("witnesscast receipt", 1), "it is not a receipt of version 1")
    for certificate in receipt["certificates"]:
        if certificate["epoch"] > epoch.number:
            epoch = follow(epoch, certificate)
    claim, subject = claim_of(receipt)
    signers = count_signers(epoch, "receipt", claim.encode(), receipt["signatures"])
    require(signers > epoch.faults, f"it has {signers} of the {epoch.faults + 1} signatures that it needs in epoch {epoch.number}")
    return subject


def without_repeats(pairs: list[tuple[str, Any]]) -> Table:
    require(len(dict(pairs)) == len(pairs), "a key comes twice")
    return dict(pairs)


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    epoch = epoch_of(tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8-sig")))
    try:
        print(json.dumps(check(epoch, json.loads(Path(sys.argv[2]).read_bytes(), object_pairs_hook=without_repeats))))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        sys.exit(f"{sys.argv[2]} proves nothing: {error}")


if __name__ == "__main__":
    main()
