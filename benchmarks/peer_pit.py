"""A staged pit with a wall and props as a cone programme, solved by Clarabel.

It shares only the mesh with relaxfem. Each stage finds the stresses of least complementary energy that
balance its loads and lie within the strength. The multipliers of that balance are the displacements.
It takes one dry Mohr-Coulomb soil with a K₀ start, an upright wall at x = 0, and level struts.
"""

import math
from itertools import count

import clarabel
import numpy as np
from scipy import sparse

import relaxfem as rf
from relaxfem.model.problem import load_mesh

FILM = 1e-3  # as docs/methods.md gives it
SIMPSON = np.array([1, 4, 1]) / 6
GAUSS = (1 + 3 * np.eye(3)) / 6
EDGES = ((1, 2), (0, 2), (0, 1))


class Programme:
    """Groups of stresses, each with its work on the unknowns, its compliance and its cones."""

    def __init__(self) -> None:
        self.numbers, self._next, self.groups = {}, count(), {}

    def dof(self, *key: object) -> int:
        return self.numbers.setdefault(key, next(self._next) if key not in self.numbers else 0)

    def add(
        self, key: tuple, work: list[dict], compliance: np.ndarray, cones: list, stress: list
    ) -> None:
        """`work` has a row for each stress. A cone's rows are a constant and factors."""
        self.groups[key] = {
            "work": work,
            "compliance": compliance,
            "cones": cones,
            "stress": np.array(stress, float),
        }

    def solve(self, keys: list[tuple], loads: dict, fixed: set) -> dict:
        """Take these groups to their new stresses. Return the step of each free unknown."""
        balance, squares, inside, cones, old, start = [], [], [], [], [], 0
        for key in keys:
            group = self.groups[key]
            size = len(group["stress"])
            balance += [
                (d, start + k, v)
                for k, row in enumerate(group["work"])
                for d, v in row.items()
                if d not in fixed
            ]
            width = max([size, *(len(cone[0]) - 1 for cone in group["cones"])])
            squares.append(np.pad(group["compliance"], (0, width - size)))
            old.append(np.pad(group["stress"], (0, width - size)))
            inside.append(np.vstack([np.empty((0, width + 1)), *group["cones"]]))
            cones += [
                clarabel.SecondOrderConeT(3) if len(c) == 3 else clarabel.NonnegativeConeT(len(c))
                for c in group["cones"]
            ]
            group["start"], start = start, start + width
        rows, columns, values = np.transpose(balance)
        free, rows = np.unique(rows.astype(int), return_inverse=True)
        equations = sparse.csc_array((values, (rows, columns.astype(int))), (len(free), start))
        limits = sparse.block_diag([rows[:, 1:] for rows in inside], format="csc")
        old = np.concatenate(old)
        lacking = np.array([loads.get(dof, 0.0) for dof in free]) - equations @ old
        room = np.concatenate([rows[:, 0] for rows in inside]) + limits @ old
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = 1e-11
        settings.tol_gap_rel = 1e-11
        settings.tol_feas = 1e-11
        energy = sparse.triu(sparse.block_diag(squares), format="csc")
        matrix = sparse.vstack([equations, -limits], format="csc")
        every = [clarabel.ZeroConeT(len(free)), *cones]
        found = clarabel.DefaultSolver(
            1e3 * energy, 0 * old, matrix, np.r_[lacking, room], every, settings
        ).solve()
        assert "Solved" in str(found.status), found.status
        for group in map(self.groups.get, keys):
            group["stress"] += found.x[group["start"] : group["start"] + len(group["stress"])]
        return dict(zip(free.tolist(), -np.array(found.z[: len(free)]) / 1e3, strict=True))


def _soil_cones(c: float, phi: float) -> list[np.ndarray]:
    """For (xx, yy, xy, zz, t): each principal stress lies between t and the least that t allows."""
    ratio = (1 + math.sin(phi)) / (1 - math.sin(phi))
    shift = 2 * c * math.cos(phi) / (1 - math.sin(phi))
    circle = [[0, 0.5, -0.5, 0, 0, 0], [0, 0, 0, 1, 0, 0]]
    return [
        np.array([[0, -0.5, -0.5, 0, 0, 1], *circle]),
        np.array([[shift, 0.5, 0.5, 0, 0, -ratio], *circle]),
        np.array([[0, 0, 0, 0, -1, 1], [shift, 0, 0, 0, 1, -ratio]]),
    ]


class Pit:
    """The programme of such a case."""

    def __init__(self, case: rf.Case) -> None:
        self.case, self.mesh, self.programme = case, load_mesh(case), Programme()
        self.region, self.wall = case.regions[0], case.structures[0]
        self.law, self.tip = self.region.material, self.wall.line[-1][1]
        self.weights, self.fixed, self.sides, self.top = {}, set(), {}, {}
        for cell, corners in enumerate(self.mesh.points[self.mesh.cells]):
            self._cell(cell, corners)
        for ends in self.sides:
            self._beam(*ends)
        for strut in case.structures[1:]:
            (_, y), (far, _) = strut.line
            work = [{self._on_wall(y, 0): 1.0}]
            self.programme.add(
                (strut.name,), work, np.array([[-far / strut.axial_stiffness]]), [], [0.0]
            )

    def _on_wall(self, y: float, axis: int | str) -> int:
        return self.programme.dof("wall", round(y, 9), axis)

    def _at_rest(self, y: float) -> tuple[float, float]:
        return self.region.k0 * self.region.unit_weight * y, self.region.unit_weight * y

    def _cell(self, cell: int, corners: np.ndarray) -> None:
        nodes = np.vstack([corners, [corners[list(edge)].mean(axis=0) for edge in EDGES]])
        side = np.sign(corners[:, 0].mean())
        (low, high) = (self.mesh.points.min(axis=0), self.mesh.points.max(axis=0))
        parted = (np.abs(nodes[:, 0]) < 1e-9) & (nodes[:, 1] > self.tip + 1e-9)
        dofs = [
            [self.programme.dof(*p.round(9), side * cut, a) for a in (0, 1)]
            for p, cut in zip(nodes, parted, strict=True)
        ]
        for (x, y), own in zip(nodes, dofs, strict=True):
            self.fixed |= set(own if y == low[1] else own[:1] if x in (low[0], high[0]) else ())
        inverse = np.linalg.inv(np.column_stack([np.ones(3), corners]))
        slopes, area = inverse[1:].T, 0.5 / abs(np.linalg.det(inverse))
        self.weights[cell] = {dofs[k][1]: -self.region.unit_weight * area / 3 for k in (3, 4, 5)}
        bulk, shear = self.law.bulk_modulus, self.law.shear_modulus
        trace = np.array([1, 1, 0, 1])
        compliance = np.diag([1, 1, 2, 1]) / (2 * shear) + np.outer(trace, trace) * (
            1 / (9 * bulk) - 1 / (6 * shear)
        )
        for k, share in enumerate(GAUSS):
            gradients = [(4 * share[i] - 1) * slopes[i] for i in range(3)]
            gradients += [4 * (share[i] * slopes[j] + share[j] * slopes[i]) for i, j in EDGES]
            pairs = list(zip(dofs, area / 3 * np.array(gradients), strict=True))
            work = [{d[a]: g[a] for d, g in pairs} for a in (0, 1)]
            work += [{d[a]: g[1 - a] for d, g in pairs for a in (0, 1)}, {}]
            level, upright = self._at_rest(share @ corners[:, 1])
            cones = _soil_cones(self.law.cohesion, math.radians(self.law.friction_angle))
            self.programme.add(
                (cell, k), work, area / 3 * compliance, cones, [level, upright, 0, level]
            )
        for k, (i, j) in enumerate(EDGES):
            edge = sorted([i, 3 + k, j], key=lambda node: -nodes[node, 1])
            if parted[3 + k] and abs(corners[i, 0]) < 1e-9:
                self._face(cell, side, nodes[edge, 1], [dofs[node] for node in edge])
            if not nodes[edge, 1].any() and side > 0:
                shares = np.ptp(corners[[i, j], 0]) * SIMPSON
                for node, share in zip((i, 3 + k, j), shares, strict=True):
                    self.top[dofs[node][1]] = self.top.get(dofs[node][1], 0.0) - share

    def _face(self, cell: int, side: float, heights: np.ndarray, dofs: list) -> None:
        length, share = np.ptp(heights), self.wall.interface
        self.sides[tuple(heights.round(9))] = True
        grip = share * self.law.cohesion, -share * math.tan(math.radians(self.law.friction_angle))
        moduli = np.array(
            [self.law.bulk_modulus + 4 / 3 * self.law.shear_modulus, self.law.shear_modulus]
        )
        for k, (y, own, weight) in enumerate(zip(heights, dofs, length * SIMPSON, strict=True)):
            work = [{own[a]: side * weight, self._on_wall(y, a): -side * weight} for a in (0, 1)]
            if heights[2] == self.tip and k:  # The middle has the friction of the tip.
                tip = {
                    dofs[2][1]: side * length / 6,
                    self._on_wall(self.tip, 1): -side * length / 6,
                }
                work[1] = work[1] | tip if k == 1 else {}
            compliance = np.diag(weight * FILM * length / moduli)
            cones = [np.array([[*grip, 1], [*grip, -1]])]
            self.programme.add((cell, "face", k), work, compliance, cones, [self._at_rest(y)[0], 0])

    def _beam(self, *heights: float) -> None:
        """N and M at its ends and its middle. The work of M is ∫ M w″, with a hinge at each end."""
        length = heights[0] - heights[2]
        slopes = np.array([[-3, 4, -1], [-1, 0, 1], [1, -4, 3]]) / length
        for k, weight in enumerate(length * SIMPSON):
            stretch = {
                self._on_wall(y, 1): -weight * slope
                for y, slope in zip(heights, slopes[k], strict=True)
            }
            compliance = np.array([[weight / self.wall.axial_stiffness]])
            self.programme.add(("force", heights, k), [stretch], compliance, [], [0.0])
            row = weight * np.array([4, -8, 4]) / length**2 + (1 - k) * slopes[k]
            turn = {self._on_wall(y, 0): value for y, value in zip(heights, row, strict=True)}
            turn |= {self._on_wall(heights[k], "turn"): k - 1.0} if k != 1 else {}
            limit = [np.array([[self.wall.plastic_moment, 1], [self.wall.plastic_moment, -1]])]
            self.programme.add(
                ("moment", heights, k),
                [turn],
                np.array([[weight / self.wall.bending_stiffness]]),
                limit,
                [0.0],
            )

    def stages(self) -> list[dict[str, np.ndarray]]:
        """After each: the wall's deflection and moment from the top down, and each strut's force."""
        case, groups, found, gone = self.case, self.programme.groups, [], set()
        places = [(heights, k) for heights in sorted(self.sides, reverse=True) for k in range(3)]
        deflection = np.zeros(len(places))
        for number, stage in enumerate(case.stages):
            gone |= {
                c
                for group in self.mesh.groups
                if group.name in stage.remove
                for c in group.members.tolist()
            }
            absent = {s.name for s in case.structures if not case.acts(s.schedule, number)}
            pressure = sum(
                b.pressure for b in case.boundaries if b.loaded and case.acts(b.schedule, number)
            )
            loads = {dof: pressure * share for dof, share in self.top.items()}
            for dof, force in (
                item for c, own in self.weights.items() if c not in gone for item in own.items()
            ):
                loads[dof] = loads.get(dof, 0.0) + force
            step = self.programme.solve(
                [key for key in groups if key[0] not in gone | absent], loads, self.fixed
            )
            deflection = deflection + [step[self._on_wall(heights[k], 0)] for heights, k in places]
            moment = np.array([groups["moment", *place]["stress"][0] for place in places])
            props = {
                s.name: groups[s.name,]["stress"].copy()
                for s in case.structures[1:]
                if s.name not in absent
            }
            found.append({"deflection": deflection, "moment": moment} | props)
        return found
