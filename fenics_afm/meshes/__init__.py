"""Meshes from shapes, files and Gmsh models. Rank 0 makes or reads each one, and it is then distributed."""

from .files import from_gmsh, read
from .mesh import Mesh, with_regions
from .shapes import box, disk, ellipsoid, ring, sphere, stack, wire

__all__ = ["Mesh", "box", "disk", "ellipsoid", "from_gmsh", "read", "ring", "sphere", "stack", "wire", "with_regions"]
