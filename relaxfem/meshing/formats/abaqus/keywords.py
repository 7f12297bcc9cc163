"""The keywords that matter here, and their abbreviations. All are in capitals, without blanks."""

from collections.abc import Collection

from relaxfem.errors import InputError

# The keywords that are applied, each with the options that are understood.
OPTIONS = {
    "INCLUDE": ("INPUT",),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "SYSTEM": (),
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "NGEN": ("NSET", "LINE", "SYSTEM"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "ELGEN": ("ELSET",),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "SURFACE": ("NAME", "TYPE", "INTERNAL", "COMBINE", "TRIM", "PROPERTY"),
    "TIE": ("NAME",),
}
ENDS = ("ENDPART", "ENDINSTANCE", "ENDASSEMBLY")
CHANGE_THE_MESH = (
    *("NFILL", "NCOPY", "NMAP", "ELCOPY", "IMPERFECTION", "IMPORT", "SYMMETRICMODELGENERATION"),
    *("PARAMETERSHAPEVARIATION", "ADJUST", "MPC", "EQUATION"),
)
RESTRAIN = (
    *("COUPLING", "KINEMATICCOUPLING", "DISTRIBUTINGCOUPLING", "SHELLTOSOLIDCOUPLING", "RIGIDBODY"),
    *("EMBEDDEDELEMENT", "CONTACT", "CONTACTPAIR", "FOUNDATION", "DISPLAYBODY"),
)
LOAD = ("BOUNDARY", "CLOAD", "DLOAD", "DSLOAD", "INITIALCONDITIONS", "MODELCHANGE", "MATERIAL")
_SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION", "BEAMSECTION")
# These are passed over, but they begin like one above, so an abbreviation could mean them.
_ALIKE = (
    *("PARAMETER", "KINEMATIC", "DISTRIBUTING", "ENDSTEP", "NODALTHICKNESS", "NORMAL", "SUBMODEL"),
    *("ELASTIC", "ELECTRICALCONDUCTIVITY", "INCIDENTWAVE", "TIMEPOINTS", "IMPEDANCE", "CONTROLS"),
    *("ADAPTIVEMESH", "ASYMMETRIC-AXISYMMETRIC", "SYMMETRICRESULTSTRANSFER"),
)
KNOWN = (*OPTIONS, "ASSEMBLY", *ENDS, *CHANGE_THE_MESH, *RESTRAIN, *LOAD, *_SECTIONS, *_ALIKE)


def spelled_out(word: str, known: Collection[str]) -> str:
    """The one of `known` that begins with `word`, or `word` itself if there is none.

    Where one is the start of all the others, as CONTACT is of CONTACTPAIR, it is meant.
    """
    fitting = sorted(name for name in known if name.startswith(word))
    if not word or not fitting:
        return word
    if not all(name.startswith(fitting[0]) for name in fitting):
        raise InputError(f"{word} could mean {' or '.join(fitting)}. Spell it out.")
    return fitting[0]
