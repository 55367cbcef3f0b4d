"""How large a mesh may be."""

from femsets.errors import InputError

MAX_CELLS = 10_000_000
"""Simplices, counted after splitting."""
MAX_BYTES = 4 << 30
"""Of a file, and of any array once it is decompressed."""


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"the mesh would have {count:,} cells, and the limit is {MAX_CELLS:,}. Use a coarser mesh.")


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"it holds more than the limit of {MAX_BYTES >> 30} GiB. Export a coarser mesh, without any results."
        )
