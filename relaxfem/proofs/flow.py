"""The check that a stored flow obeys a case's permeabilities, heads and plates on its own mesh.

That does not bound its distance from the true flow.
"""

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing.places import point_text
from relaxfem.model.flow.aquifer import Aquifer
from relaxfem.model.flow.field import Flow, NodalHeads
from relaxfem.model.ground import Ground
from relaxfem.model.question import Question
from relaxfem.proofs import Unproven, outline

_HEAD = 1e-9  # of the body's height
_BALANCE = 1e-4
"""Of all that flows. These conductances and the solver's differ in their last digits."""


def solved(
    question: Question, body: Ground, points: Floats, cells: Indices, given: NodalHeads
) -> Flow:
    """The flow whose values are `given` at the vertices of those cells, if it is the case's."""
    aquifer = Aquifer(question.regime(2), outline.as_ground(question, body, points, cells))
    nodal = NodalHeads(*np.empty((3, len(aquifer.points))))
    for own, values in zip(nodal, given, strict=True):
        own[aquifer.nodes] = values
    conductances = np.bincount(aquifer.cell_edges.ravel(), aquifer.cell_conductances.ravel())
    flow, small = Flow(aquifer, nodal, np.maximum(conductances, 0.0)), _HEAD * aquifer.reach
    depths, theta = nodal.head - aquifer.heights, nodal.saturation
    pressed = (theta == 1) & ~aquifer.exposed & (depths > 0)
    possible = (theta >= 0) & (theta <= 1) & (np.abs(nodal.remainder) <= small)
    possible &= pressed | (np.abs(depths) <= small) | aquifer.submerged
    as_given = (np.abs(nodal.head - aquifer.given_head) <= small) & (theta == 1)
    for fits, lack in (
        (possible, "its pressure does not fit its saturation, or a seepage face,"),
        (as_given | ~aquifer.submerged, "its head is not the case's"),
    ):
        if not fits.all():
            raise Unproven(f"{lack} at {point_text(body.mesh, aquifer.points[fits.argmin()])}")
    if not (flow.misfits[0] <= _BALANCE and flow.misfits[1] <= _HEAD):
        place = aquifer.points[np.abs(flow.residuals).argmax()]
        raise Unproven(f"its water is out of balance near {point_text(body.mesh, place)}")
    return flow
