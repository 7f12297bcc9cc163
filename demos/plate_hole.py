"""The paper's plate with a hole, on a coarse and a fine mesh. Units: m, MN and MPa.

mpirun -n 2 python demos/plate_hole.py
"""

import math
from dataclasses import replace

import relaxfem as rf

# The paper's two cell counts, and the sizes of triangles and of quadrilaterals that give them.
MESHES = {
    "coarse": (1793, 0.051091990649100374, 0.03538944737131583),
    "fine": (4917, 0.03014488877121775, 0.02112353257143469),
}
METHODS = {
    "newton": "Newton's method on the energy in UFL, with DOLFINx's NonlinearProblem",
    "interior_point": "the interior-point method",
}

with rf.program():  # An error on any rank ends them all, with one message.
    parser = rf.Parser(description=__doc__)
    parser.add_output("out/plate_hole")
    parser.add_argument("--hole", type=float, default=0.2, help="its radius (default: 0.2 m)")
    parser.add_argument("--load", type=float, default=0.002, help="the push (default: 0.002 m)")
    parser.add_argument("--beta", type=float, default=532.0, help="hardening (default: 532 MPa)")
    parser.add_argument("--steps", type=int, default=100, help="load steps (default: 100)")
    parser.add_argument("--quadrilaterals", action="store_true", help="the paper's bilinear cells")
    parser.add_argument("--adaptive", action="store_true", help="adapt both meshes to the stress")
    parser.add_argument("--degree", type=int, help="1 to 4 (default: 2, and 1 on quadrilaterals)")
    parser.add_argument("--method", choices=METHODS, help="(default: newton, where it can)")
    parser.add_argument("--fields-every", type=int, help="steps between fields (default: 4 in 100)")
    options = parser.parse_args()
    if options.degree is None:
        options.degree = 1 if options.quadrilaterals else 2
    if options.fields_every is None:
        options.fields_every = max(options.steps // 25, 1)
    if not 0.001 <= options.hole <= 0.49:
        parser.error("--hole must lie between 0.001 and 0.49, in a plate of side 1")
    if options.load == 0:
        parser.error("--load must not be zero")

    # The paper's soil. Up to β = 1438, the energy has the paper's closed form.
    curve = rf.Parabolic(
        tensile_strength=5.00046, cap_pressure=271.053, peak_pressure=179.923, peak_strength=89.6
    )
    soil = rf.Relaxed(
        bulk_modulus=3900.0, shear_modulus=2800.0, hardening_modulus=options.beta, yield_curve=curve
    )

    method = options.method or ("newton" if soil.small_b else "interior_point")
    if not (soil.small_b or options.method):
        largest = soil.largest_hardening_modulus
        rf.say(
            f"note: Above β = {largest:.0f} MPa the energy has no closed form, and so none in UFL."
        )

    # The left edge is clamped. The right edge is pushed in, and is free to slide.
    supports = [
        rf.Boundary("left", "left", displacement={"x": 0.0, "y": 0.0}),
        rf.Boundary("right", "right", displacement={"x": -options.load}),
    ]

    # Three points near the hole, whose centre is (0.5, 0.5).
    gap = min(0.1 * options.hole, (0.5 - options.hole) / 4)
    near = 0.5 + options.hole + gap
    diagonal = 0.5 + (options.hole + 2.5 * gap) / math.sqrt(2)
    probes = [
        rf.Probe("above", (0.5, near)),
        rf.Probe("beside", (near, 0.5)),
        rf.Probe("diagonal", (diagonal, diagonal)),
    ]

    # gmsh meshes the example's script, which names the edges and takes these parameters.
    example = rf.example("plate_hole", options.out / "example", overwrite=options.overwrite)
    shape = {"side": 1.0, "radius": options.hole, "quadrilaterals": int(options.quadrilaterals)}
    plate = rf.Case(
        example.with_name("plate_hole.geo"),
        [rf.Region(soil)],
        supports,
        [rf.Stage(steps=options.steps)],
        probes,
        degree=options.degree,
        dilatation="pointwise",
        fields_every=options.fields_every,
        title="The plate with a hole",
        units={"length": "m", "force": "MN"},
    )

    # For another hole, `remesh` finds the size that gives the count.
    def solve(name: str) -> rf.Result:
        cells, *sizes = MESHES[name]
        guess = replace(plate, mesh_parameters=shape | {"size": sizes[options.quadrilaterals]})
        case = rf.remesh(guess, cells, adaptive=options.adaptive)
        case = replace(case, solver=rf.Solver(method=method))
        return rf.run(case, options.out / name, resume=options.resume, overwrite=options.overwrite)

    rf.say(f"Both meshes are solved by {METHODS[method]}.")
    coarse = solve("coarse")
    fine = solve("fine")

    # A convex energy has no false minima for a mesh to find, so the two must agree.
    forces = [-run.history["right.reaction_x"][-1] for run in (coarse, fine)]
    rf.say(
        f"\nThe push takes {forces[0]:.4f} MN/m on the coarse mesh, {forces[1]:.4f} on the fine."
    )
    rf.say(f"Their stress fields differ by {coarse.stress_difference(fine):.2%}.\n")
    rf.say(rf.paper.plate(coarse, fine, options.out))
    rf.say(f"\nThe pictures are in {options.out}. ParaView opens {fine.folder / 'fields.pvd'}.")

    # Two meshes that agree prove nothing yet. Bounds on the exact energy do, on a mesh of their own.
    start = shape | {"size": MESHES["coarse"][1], "quadrilaterals": 0}
    bounds = rf.bracket(
        replace(plate, mesh_parameters=start),
        options.out / "bracket",
        width=0.0025,
        overwrite=options.overwrite or options.resume,
        progress=False,
    )
    rf.say(f"{options.out / 'bracket' / 'report.html'} maps where the envelope is exact.\n")
    rf.say(f"{' '.join(bounds.notes)}\n{bounds.verdict}")
