"""A fitted model's folder: `model.json`, and the weights that it names by their SHA-256.

Since other weights have another name, a model is replaced in one step, when `model.json` is.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load, save

from femsets import __version__
from femsets.activity.network import Design, Network
from femsets.errors import InputError

FORMAT = 1
KIND = "femsets activity"
RECORD = "model.json"
_AGAIN = "Restore it, or fit again."


def check_destination(folder: Path) -> None:
    """Refuse a place where a model cannot be saved, or that holds files but no model."""
    refusal = f"Cannot save in {folder}: {{}}. Choose another folder (--out)."
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(refusal.replace("{}", f"{nearest} is not a writable folder"))
    if folder.exists() and any(folder.iterdir()):
        try:
            _read_record(folder)
        except InputError:
            raise InputError(refusal.replace("{}", "it is not empty, and holds no model to replace")) from None


def save_model(folder: Path, network: Network, summary: Mapping[str, Any]) -> None:
    """Write a model, or replace the one in `folder`. Other files there stay as they are."""
    check_destination(folder)
    weights, design = save(network.state_dict()), asdict(network.design)
    digests = {"design": _digest_of_design(design), "weights": hashlib.sha256(weights).hexdigest()}
    record = {"format": FORMAT, "kind": KIND, "femsets": __version__, "design": design, "sha256": digests, **summary}
    name = _weights_name(record)
    earlier = _weights_name(_read_record(folder)) if (folder / RECORD).exists() else None
    home = folder if folder.exists() else folder.parent
    home.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".model-", dir=home) as temporary:
        stage = Path(temporary, "model")  # The temporary folder itself is readable only by its owner.
        stage.mkdir()
        (stage / name).write_bytes(weights)
        (stage / RECORD).write_text(json.dumps(record, indent=2, allow_nan=False) + "\n", encoding="utf-8")
        if not folder.exists():
            stage.rename(folder)
            return
        for file in (name, RECORD):
            (stage / file).replace(folder / file)
    if earlier and earlier != name:
        (folder / earlier).unlink(missing_ok=True)


def load_model(folder: Path) -> Network:
    """The network of a folder that is as it was written."""
    record = _read_record(folder)
    if _digest_of_design(record.get("design")) != record["sha256"].get("design"):
        raise InputError(f"{folder / RECORD} is damaged or edited. {_AGAIN}")
    path = folder / _weights_name(record)
    if not path.is_file():
        raise InputError(f"{path} is missing. Copy the model's whole folder, or fit again.")
    weights = path.read_bytes()
    if hashlib.sha256(weights).hexdigest() != record["sha256"]["weights"]:
        raise InputError(f"{path} is damaged or from another model. {_AGAIN}")
    try:
        network = Network(Design(**record["design"]), torch.Generator())
        network.load_state_dict(load(weights))
    except (TypeError, ValueError, RuntimeError, SafetensorError):
        raise InputError(f"{path} does not fit the design in {RECORD}. {_AGAIN}") from None
    return network


def _read_record(folder: Path) -> dict[str, Any]:
    path, advice = folder / RECORD, "Name a folder written by 'femsets activity fit'."
    if not path.is_file():
        cause = f"it has no {RECORD}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a model: {cause}. {advice}")
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read ({error}). {_AGAIN}") from None
    if not isinstance(record, dict) or record.get("kind") != KIND:
        raise InputError(f"{path} is not a model of activity coefficients. {advice}")
    if isinstance(version := record.get("format"), int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and femsets {__version__} reads up to format {FORMAT}. Upgrade femsets."
        )
    digests = record.get("sha256")
    if (
        version != FORMAT
        or not isinstance(digests, dict)
        or not re.fullmatch("[0-9a-f]{64}", str(digests.get("weights")))
    ):
        raise InputError(f"{path} is damaged or edited. {_AGAIN}")
    return record


def _weights_name(record: Mapping[str, Any]) -> str:
    return f"weights-{record['sha256']['weights'][:12]}.safetensors"


def _digest_of_design(design: object) -> str:
    return hashlib.sha256(json.dumps(design, sort_keys=True).encode()).hexdigest()
