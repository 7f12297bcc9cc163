"""Abaqus input decks, as CAE and gmsh write them.

meshio is not used here. It has no parts, lacks most plane-strain and axisymmetric elements, and
passes over what it does not know.
"""

from pathlib import Path

from relaxfem.meshing.formats import damage
from relaxfem.meshing.formats.abaqus.assembly import Assembly
from relaxfem.meshing.formats.abaqus.cards import read_cards
from relaxfem.meshing.raw import RawMesh


def read(path: Path) -> RawMesh:
    """Read the geometry, the sets and the surfaces of a deck."""
    notes = list[str]()
    with damage.refused():
        raw = Assembly(read_cards(path, notes)).mesh()
    raw.notes += dict.fromkeys(notes)
    return raw
