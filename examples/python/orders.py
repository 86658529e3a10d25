"""Sends an order through a member, and then prints all orders.

docs/api.md says how to generate the two modules that it imports.
Usage: orders.py HOST:PORT KEY TEXT, with any token's file in WCAST_TOKEN_FILE.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import grpc
from node_pb2 import BroadcastRequest, Delivery, WatchRequest
from node_pb2_grpc import NodeServiceStub

TOPIC = "orders"
Metadata = tuple[tuple[str, str], ...]


def credentials() -> Metadata:
    path = os.environ.get("WCAST_TOKEN_FILE")
    if not path:
        return ()
    return (("authorization", "Bearer " + Path(path).read_text("utf-8-sig").strip()),)


def orders(node: NodeServiceStub, metadata: Metadata) -> Iterator[Delivery]:
    """Ends without an error only if the member is level with its peers."""
    for response in node.Watch(WatchRequest(topic=TOPIC, no_follow=True), metadata=metadata):
        yield from response.deliveries


def main(address: str, key: str, text: str) -> None:
    metadata = credentials()
    # Beyond loopback, use grpc.secure_channel.
    with grpc.insecure_channel(address) as channel:
        node = NodeServiceStub(channel)
        # With its key, the same order can be sent again after any failure.
        order = BroadcastRequest(topic=TOPIC, data=text.encode(), key=key)
        sent = node.Broadcast(order, timeout=30, metadata=metadata)
        print(f"sent {sent.source}/{sent.seq}")
        for delivery in orders(node, metadata):
            print(f"{delivery.source}/{delivery.seq} {delivery.data!r}")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
