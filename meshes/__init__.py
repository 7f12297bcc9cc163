"""gmsh sources, installed as the package data of `relaxfem.meshes`."""
