"""Chooses the dependencies when the package is built, since no marker can see the C library."""

import sysconfig
import tomllib
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging import tags

_DOLFINX_WHEEL = "manylinux_2_34_x86_64"
# The finite-element stack has wheels for this platform alone. Elsewhere pip installs the light
# models, and conda-forge supplies the rest.
_MARKER = "sys_platform == 'linux' and platform_machine == 'x86_64'"


class PlatformHook(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        project = tomllib.loads(Path(self.root, "pyproject.toml").read_text(encoding="utf-8"))
        groups = project["dependency-groups"]
        marked = sysconfig.get_platform() == "linux-x86_64"
        stack = [] if marked and _DOLFINX_WHEEL not in tags.platform_tags() else groups["stack"]
        metadata["dependencies"] = [*groups["light"], *(f"{item}; {_MARKER}" for item in stack)]
