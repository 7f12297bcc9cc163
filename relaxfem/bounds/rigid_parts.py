"""Making the parts of a mechanism that should be rigid exactly so.

The solver leaves them a trace of strain. In rock of a huge cohesion that would dissipate more than
all the soil, and in a part that cannot fail it would prove nothing.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import splu

from relaxfem.arrays import Floats, Indices
from relaxfem.bounds.global_elements import GlobalElements
from relaxfem.meshing import topology
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.supports import rigid_motions

_FREE = 1e-7  # A rigid motion that moves the supports by less, for its size, is not held.
# On the two diagonals of a least-squares system. Their product is far below the square of its least
# singular value, which in a long plate is small, and yet it lets conditions repeat each other.
_SCALE, _RIDGE = 1e-6, 1e-14
_REFINEMENTS = 4
_MOST_ROUNDS = 8  # of taking in further points of a geogrid that have begun to stretch

type _Marks = list[np.ndarray]  # on the cells, then on the (elements, points) of each frame block


def _bodies(
    cell_loads: CellLoads, whole: GlobalElements, velocity: Floats, rigid: np.ndarray
) -> list[tuple[Indices, Floats]]:
    """Give each body of `rigid` cells the nearest motion that its supports allow.

    Return each one's nodes, and the (nodes, dim, motions) that it is free to make.
    """
    ground = cell_loads.ground
    mesh = ground.mesh
    freedoms = []
    if cell_loads.cut.any() and rigid.any():
        mesh = topology.opened(mesh, np.flatnonzero(cell_loads.cut))
    bodies = topology.bodies(mesh, rigid)
    for cells in (bodies == body for body in range(bodies.max() + 1)):
        # Measured from the body, so that the middles of edges keep their digits.
        origin = ground.corners[cells][0, 0]
        local = SimplexMesh(ground.points - origin, ground.cells[cells], ground.region)
        nodes, first = np.unique(whole.blocks[0].nodes[cells], return_index=True)
        places = local.nodes().reshape(-1, ground.dim)[first]
        named = rigid_motions(places / np.abs(places).max(), False)
        motions = np.stack(list(named.values()), axis=2)
        held, given = whole.loads.held[nodes], velocity[nodes]
        forced = motions @ np.linalg.lstsq(motions[held], given[held], rcond=_FREE)[0]
        free = motions
        if held.any():
            free = motions @ null_space(np.linalg.qr(motions[held], mode="r"), _FREE)
        amounts = np.linalg.lstsq(free.reshape(given.size, -1), (given - forced).ravel())[0]
        velocity[nodes] = np.where(held, given, forced + free @ amounts)
        freedoms.append((nodes, free * ~held[..., None]))
    return freedoms


def _changes(whole: GlobalElements, bodies: list[tuple[Indices, Floats]]) -> sparse.csr_array:
    """A column for each way in which a plane velocity may still be changed."""
    loose = ~whole.loads.held
    columns = []
    for nodes, free in bodies:
        loose[nodes] = False
        dense = np.zeros((*loose.shape, free.shape[2]))
        dense[nodes] = free / np.sqrt(len(nodes))
        columns.append(sparse.csc_array(dense.reshape(loose.size, -1)))
    singly = sparse.eye_array(loose.size, format="csc")[:, loose.ravel()]
    return sparse.hstack([singly, *columns]).tocsr()


def _rates(whole: GlobalElements, rigid: _Marks, first: int) -> tuple[sparse.csr_array, np.ndarray]:
    """The rows of the frame's rigid strain rates, and which may be negative. Its laws start at `first`."""
    rows, slack = [], []
    tension_only = np.array([not getattr(law, "pushes", True) for law in whole.laws])
    for block, marks in zip(whole.of_frame(whole.blocks), rigid[1:], strict=True):
        operator = block.operator.reshape(*marks.shape, -1, block.dofs.shape[1])
        element, point, part = np.nonzero(marks[..., None] & operator.any(axis=3))
        values = operator[element, point, part]
        values /= np.abs(values).max(axis=1, keepdims=True)
        places = np.repeat(np.arange(len(values)), values.shape[1]), block.dofs[element].ravel()
        rows.append(sparse.coo_array((values.ravel(), places), (len(values), whole.positions.size)))
        slack.append(tension_only[block.region[element, point] - first])
    return sparse.vstack(rows).tocsr(), np.concatenate(slack)


def _nearest(rates: sparse.csr_array, changes: sparse.csr_array, velocity: Floats) -> Floats:
    """The velocity, with the least change that makes these rates zero."""
    matrix = rates @ changes
    used = np.unique(matrix.indices)
    matrix, changes = matrix[:, used], changes[:, used]
    rows, columns = matrix.shape
    diagonals = _SCALE * sparse.eye_array(columns), -_RIDGE * sparse.eye_array(rows)
    saddle = [[diagonals[0], matrix.T], [matrix, diagonals[1]]]
    factors = splu(sparse.block_array(saddle, format="csc"))
    for _ in range(_REFINEMENTS):
        amounts = factors.solve(np.r_[np.zeros(columns), rates @ velocity])[:columns]
        velocity = velocity - changes @ amounts
    return velocity


def _stiffened(
    cell_loads: CellLoads, whole: GlobalElements, velocity: Floats, rigid: _Marks
) -> Floats:
    velocity = velocity.copy()
    bodies = _bodies(cell_loads, whole, velocity, rigid[0])
    if not any(marks.any() for marks in rigid[1:]):
        return velocity
    rates, slack = _rates(whole, rigid, len(cell_loads.question.strengths) + 1)
    changes = _changes(whole, bodies)
    flat = velocity.ravel()
    fixed = ~slack
    for count in range(_MOST_ROUNDS):
        stretched = ~fixed & (rates @ flat > 0)
        if not (stretched.any() or (fixed.any() and not count)):
            break
        fixed = fixed | stretched
        flat = _nearest(rates[fixed], changes, flat)
    return flat.reshape(velocity.shape)


def stiffenings(
    cell_loads: CellLoads, whole: GlobalElements, velocity: Floats, factor: float, ceiling: float
) -> Iterator[Floats]:
    """The nodes' velocity, with every part made rigid whose strength over `factor` reaches the `ceiling`.

    If some of those can fail, a second velocity leaves them free to.
    """
    soils = cell_loads.question.strengths
    strengths = [np.array([kind.cohesion for kind in soils])[cell_loads.ground.region] / factor]
    factors = np.array([factor if law.reduced else 1.0 for law in whole.laws])
    in_frame = zip(whole.of_frame(whole.blocks), whole.of_frame(whole.cohesion), strict=True)
    strengths += [limits / factors[block.region - len(soils) - 1] for block, limits in in_frame]
    strong, unbreakable = ([part >= least for part in strengths] for least in (ceiling, np.inf))
    yield _stiffened(cell_loads, whole, velocity, strong)
    if not all(map(np.array_equal, strong, unbreakable)):
        yield _stiffened(cell_loads, whole, velocity, unbreakable)
