"""Our own factors of a plane mesh, against dense algebra."""

import numpy as np
import pytest
from dolfinx.common import IndexMap
from mpi4py import MPI

from relaxfem.numerics.discretisation import Block, Discretisation
from relaxfem.numerics.fronts.cholesky import Cholesky, shared_nodes


def system(seed, count, shapes):
    """Blocks of (elements, nodes, points) on nodes near each other. An element may have a node twice."""
    random, blocks = np.random.default_rng(seed), []
    for elements, width, points in shapes:
        nodes = (
            random.integers(count, size=(elements, 1)) + random.integers(25, size=(elements, width))
        ) % count
        operator = random.normal(size=(elements, 3 * points, 2 * width))
        blocks.append(
            Block(
                nodes,
                operator,
                random.uniform(1, 2, (elements, points)),
                random.integers(2, size=(elements, points)),
            )
        )
    fe = Discretisation(MPI.COMM_SELF, IndexMap(MPI.COMM_SELF, count), np.zeros((count, 2)), False)
    fe.use(blocks, 2)
    roots = random.normal(size=(len(fe.point_weights), 3, 3))
    used = np.isin(np.arange(count), np.concatenate([block.nodes.ravel() for block in blocks]))
    return fe, roots @ roots.mT + np.eye(3), np.repeat(~used, 2) | (random.random(2 * count) < 0.1)


def factorised(fe, tangent, fixed):
    factors = Cholesky(fe, shared_nodes(fe))
    factors.assemble(tangent, fixed, 0.0)
    factors.factorise(exact=True)
    return factors


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("count", "shapes"),
    [(3, [(2, 3, 3)]), (900, [(60, 3, 4)]), (400, [(300, 6, 3), (40, 2, 2), (0, 4, 1)])],
)
def test_any_elements_are_solved(count, shapes, seed):
    fe, tangent, fixed = system(seed, count, shapes)
    wanted = np.random.default_rng(seed).normal(size=2 * count) * ~fixed
    load = fe.force(np.matvec(tangent, fe.strain(wanted))) * ~fixed
    assert factorised(fe, tangent, fixed).solve(load) == pytest.approx(wanted, abs=1e-8)


def test_equations_that_repeat_others_are_dropped():
    fe, tangent, fixed = system(0, 300, [(50, 6, 1)])
    stress = np.matvec(tangent, fe.strain(np.ones(600) * ~fixed))
    found = factorised(fe, tangent, fixed).solve(fe.force(stress) * ~fixed)
    assert np.matvec(tangent, fe.strain(found)) == pytest.approx(stress, abs=1e-6)
