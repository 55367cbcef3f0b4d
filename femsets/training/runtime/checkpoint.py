"""The file that a run resumes from: tensors and JSON in one safetensors file, with a format number and a checksum."""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from femsets.errors import FemsetsWarning, InputError

FORMAT = 1
_INTERVAL = 10.0
"""Seconds between checkpoints, unless writing would then take more than `_SHARE` of the time."""
_SHARE = 0.02
"""The most of a run's time that writing checkpoints may take."""

State = dict[str, Any]
"""JSON's types and tensors, nested."""
_LENGTH_BYTES = 8
"""A safetensors file starts with the length of its JSON header, in this many bytes."""


@dataclass
class Checkpoint:
    """A run's checkpoint file.

    `identity` describes the case, so that resuming with another can be refused. `saved` is the state that the file held
    when this run began, or None for a new run.
    """

    path: Path
    identity: Mapping[str, str]
    saved: State | None = None
    _next: float = 0.0

    @property
    def due(self) -> bool:
        return perf_counter() >= self._next

    def write(self, state: State) -> None:
        """Replace the file in one move. A failure leaves the earlier file, and only warns."""
        began, partial = perf_counter(), self.path.with_name(f".{self.path.name}.partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(encode({"identity": dict(self.identity), "state": state}))
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path)
        except OSError as error:
            message = f"Cannot write the checkpoint {self.path}: {error.strerror}. Any earlier one is kept."
            warnings.warn(message, FemsetsWarning, stacklevel=1)
        finally:
            with suppress(OSError):
                partial.unlink()
        self._next = began + max(_INTERVAL, (perf_counter() - began) / _SHARE)


def encode(contents: State) -> bytes:
    """The bytes of a checkpoint file that holds `contents`."""
    tensors: dict[str, Tensor] = {}

    def set_aside(tensor: Tensor) -> dict[str, str]:
        tensors[name := str(len(tensors))] = tensor.detach().cpu().clone(memory_format=torch.contiguous_format)
        return {"@tensor": name}

    text = json.dumps(contents, default=set_aside)
    return save(tensors, {"format": str(FORMAT), "sha256": _checksum(text, tensors), "contents": text})


def decode(data: bytes, path: Path, device: torch.device) -> State:
    """The contents that `encode` turned into `data`, with the tensors on `device`. `path` is only for messages."""
    try:
        tensors = load(data)
        # safetensors reads metadata only from a file. So the header is parsed here.
        length = int.from_bytes(data[:_LENGTH_BYTES], "little")
        header = json.loads(data[_LENGTH_BYTES : _LENGTH_BYTES + length])["__metadata__"]
        version, text = int(header["format"]), header["contents"]
        whole = header["sha256"] == _checksum(text, tensors)
    except (SafetensorError, KeyError, TypeError, ValueError, RuntimeError):
        version, whole = FORMAT, False
    if version != FORMAT:
        raise InputError(
            f"The checkpoint {path} has format {version}, and this femsets reads format {FORMAT}. "
            "Resume with the femsets that wrote it, or delete it to start again."
        )
    if not whole:
        raise InputError(f"{path} is damaged, or is not a checkpoint. Restore it, or remove it to start again.")

    def put_back(entry: State) -> object:
        # A copy is aligned in memory like any new tensor. BLAS rounds differently on another alignment.
        return tensors[entry["@tensor"]].to(device, copy=True) if "@tensor" in entry else entry

    return dict(json.loads(text, object_hook=put_back))


def _checksum(text: str, tensors: dict[str, Tensor]) -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(tensors):
        digest.update(f"{name}{tensors[name].dtype}{tuple(tensors[name].shape)}".encode())
        digest.update(tensors[name].numpy().tobytes())
    return digest.hexdigest()
