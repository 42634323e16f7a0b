# SPDX-License-Identifier: GPL-3.0-or-later
"""Carry tags across a block with many ports.

GNU Radio's default copies every input's tags to every output, so they multiply at each block.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pmt


class Tag(NamedTuple):
    offset: int
    key: str
    original: Any


def collect(block: Any, ports: int, count: int) -> list[Tag]:
    """The distinct tags on the next `count` items of the first `ports` inputs, by offset."""
    gateway = block.gateway
    start = gateway.nitems_read(0)
    seen: dict[tuple[int, str], list[Any]] = {}
    for port in range(ports):
        for tag in gateway.get_tags_in_range(port, start, start + count):
            alike = seen.setdefault((tag.offset, pmt.symbol_to_string(tag.key)), [])
            if not any(_same(tag.value, other.value) for other in alike):
                alike.append(tag)
    found = [Tag(offset, key, tag) for (offset, key), alike in seen.items() for tag in alike]
    return sorted(found, key=lambda tag: tag.offset)


def forward(block: Any, tags: Iterable[Tag], ports: int, count: int) -> None:
    """Put each of `tags` that lies on the next `count` items on the first `ports` outputs."""
    gateway = block.gateway
    end = gateway.nitems_read(0) + count
    for tag in tags:
        if tag.offset >= end:
            break
        for port in range(ports):
            gateway.add_item_tag(port, tag.original)


def _same(first: Any, second: Any) -> bool:
    return pmt.eq(first, second) or pmt.equal(first, second)
