"""Which of a grid's cell arrays holds its groups."""

from collections.abc import Mapping

import numpy as np

from relaxfem.meshing.raw import RawMesh, tagged

_KNOWN = ("gmsh:physical", "materialids", "material", "region", "cellentityids", "name_to_read")


def _could_be_tags(values: np.ndarray) -> bool:
    if values.size != len(values):
        return False
    return values.dtype.kind in "Uiu" or bool(
        (np.abs(values) < 1e15).all() and (values % 1 == 0).all()
    )


def add_groups(raw: RawMesh, arrays: Mapping[str, list[np.ndarray]]) -> None:
    """`arrays` have a part for each block. Whole numbers give numbered groups, and text named ones."""
    usable = {n.lower(): n for n, parts in arrays.items() if all(map(_could_be_tags, parts))}
    numeric = [name for name in usable.values() if all(p.dtype.kind != "U" for p in arrays[name])]
    texts = [name for name in usable.values() if name not in numeric]
    for kind in (numeric, texts):
        chosen = [usable[name] for name in _KNOWN if usable.get(name) in kind][:1] or kind
        if len(chosen) > 1:
            raw.notes.append(
                f"No groups are read from {', '.join(chosen)}, because each of these cell arrays "
                "could hold them. Rename the right one to MaterialIDs or material."
            )
        elif chosen:
            labels = tagged(raw.blocks, [part.ravel() for part in arrays[chosen[0]]])
            # gmsh's 0 means no group.
            raw.labels += [g for g in labels if g.number != 0 or chosen[0] != "gmsh:physical"]
