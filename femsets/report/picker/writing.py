"""The picker's template, filled in and written with its style, script and data inside it."""

import hashlib
from base64 import b64encode
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from femsets.errors import InputError
from femsets.mesh import Mesh
from femsets.report.picker.scene import scene

_SCRIPTS = ("page/scene.js", "page/raster.js", "picker/drawing.js", "picker/picking.js")


def write_picker(mesh: Mesh, title: str, path: Path) -> None:
    """Write the page of a 2D or 3D mesh. It needs no other file and no network."""
    if mesh.dim == 1:
        raise InputError(f"{path}: a 1D mesh has no faces to pick. Draw its groups as a .png.")
    style, script = _source("picker/style.css"), '"use strict";\n' + "\n".join(map(_source, _SCRIPTS))
    # Autoescaping keeps the user's names as text, and `tojson` writes no character that could end a script.
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(_source("picker/template.html"))
    script_hash, style_hash = (b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (script, style))
    page = template.render(
        title=title,
        unit=mesh.file_unit,
        policy=f"default-src 'none'; script-src 'sha256-{script_hash}'; style-src 'sha256-{style_hash}'; img-src data:",
        style=style,
        script=script,
        scene=scene(mesh),
    )
    try:
        path.write_bytes(page.encode("utf-8", "replace"))  # A translated line end would spoil the digests.
    except OSError as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Check the folder.") from None


def _source(name: str) -> str:
    return files("femsets.report").joinpath(name).read_text(encoding="utf-8")
