"""The commands of a .geo file that make a mesh, or act on a finished one.

Loops and conditions decide which of them run, so Gmsh itself is made to list them.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from fem_territory.domain.geo_script import STRING, Script, line_ends

MESHING = ("Mesh", "RefineMesh", "RecombineMesh", "OptimizeMesh", "TransformMesh")
_FOLLOWED = (*MESHING, "Coherence")
_OTHERS = ("AdaptMesh", "PartitionMesh", "CreateTopology", "ClassifySurfaces", "CreateGeometry")
_BRACES = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*+\})*+\}"
_STEP = re.compile(
    rf"{STRING}|\bBackground\s+Mesh\b|\b(?:Exit|Abort)\s*[\[(][^;]*="
    r"|(?<![\w.])(?=Coherence\s+Mesh\b|Mesh(?:\s+\w|\s*\()|(?!Coherence\b|Mesh\b))"
    rf"({'|'.join([*_FOLLOWED, *_OTHERS])}|SetOrder|Exit|Abort)\b(?!\s*[=)])"
    rf"((?:{STRING}|{_BRACES}|[^;\"'{{}}])*+);"
)
# What would hide Gmsh's errors and warnings.
_HUSH = re.compile(
    rf"{STRING}|\b(General\s*\.\s*(?:AbortOnError|Verbosity)\s*[-+*/]?=[^;]*|Delete\s+Options\s*);"
)
_HEARD = " General.AbortOnError = 2; General.Verbosity = 5;"
_LIST = "fem-territory steps"
_SETTINGS = (
    "General.NumThreads = 1; Mesh.MaxNumThreads1D = 1; Mesh.MaxNumThreads2D = 1; "
    "Mesh.ElementOrder = 1; "
)


def with_steps(script: str, run: Collection[str] = ()) -> str:
    """The script with only some kinds of step left to run. The rest are listed for `steps_met`."""
    script = _HUSH.sub(lambda match: match[0] + _HEARD * bool(match[1]), script)
    code = re.sub(r"\bEnd(If|For)\b", lambda match: " " * len(match[0]), script)
    end = len(code.rstrip("; \t\n"))

    def step(match: re.Match[str]) -> str:
        word = match[1]
        if word is None:
            return match[0]
        if word in run:
            return _SETTINGS + match[0]
        if word == "SetOrder":
            return f"Mesh.ElementOrder = {match[2]};"
        listed = f'SetString("{_LIST}", StrCat(GetString("{_LIST}", ""), "{word} "));'
        if word in ("Exit", "Abort"):  # Exit would end the process, and Abort ends the script.
            listed = (listed if match.end() < end else "") + "Abort;"
        return listed + line_ends(match[0])

    return _STEP.sub(step, script)


def without_compounds(script: Script, name: str) -> Script:
    """Gmsh moves the sides of a Compound Curve out of the physical curves that they were in."""
    if not re.search(r"\bPhysical\s+(Curve|Line)\b", script.text):
        return script
    compound = rf"{STRING}|\b(Compound)\s+(?:Curve|Line)\s*{_BRACES}\s*;"
    text = re.sub(compound, lambda m: line_ends(m[0]) if m[1] else m[0], script.text)
    note = f"Skipped Compound Curve in {name}, as it would take sides out of the physical curves."
    return replace(script, text=text, notes=script.notes + [note] * (text != script.text))


def steps_met(gmsh: Any) -> list[str]:
    return "".join(gmsh.onelab.getString(_LIST)).split()


def on_a_mesh(steps: list[str]) -> list[str]:
    """The steps that change a mesh. Before the first ``Mesh`` they find none."""
    later = steps[steps.index("Mesh") :] if "Mesh" in steps else []
    return [step for step in later if step in _FOLLOWED and step != "Mesh"]


def step_notes(steps: list[str], own: bool, name: str) -> list[str]:
    """A note for each kind of step that has no effect. ``own`` is for the file's own sizes."""
    notes, acting = [], on_a_mesh(steps)
    for step in dict.fromkeys(steps):
        shown = "Coherence Mesh" if step == "Coherence" else step
        if step in ("Exit", "Abort"):
            notes.append(f"What follows {step} in {name} is not read, as in Gmsh.")
        elif step in _OTHERS:
            notes.append(
                f"Skipped {step} in {name}; to use it, mesh the file in Gmsh and give the .msh."
            )
        elif step != "Mesh" and step not in acting:
            notes.append(f"{shown} in {name} does nothing, as in Gmsh; put Mesh 2; before it.")
        elif step not in ("Mesh", "Coherence") and not own:
            notes.append(f"Skipped {shown} in {name}, as domain.mesh_size or its default applies.")
    return notes
