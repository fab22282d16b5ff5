"""Meshes from files and from the user's own Gmsh model."""

import os
import re
import tempfile
from pathlib import Path

from .._compat import MPI
from ..errors import positive
from ..text import decode
from . import abaqus, gmsh_jobs, gmsh_worker, meshio_formats, netgen
from .mesh import Mesh
from .raw import RawMesh, distribute

_GEOMETRIES = (".geo", ".step", ".stp", ".brep")
_MESHES = (".msh", ".vol", ".vol.gz", ".xdmf", ".xmf", ".vtk", ".vtu", ".inp", ".med")


def _read_msh(path: Path, scratch: Path) -> RawMesh:
    data = path.read_bytes()
    header = re.match(
        r"\s*(?:\$Comments.*?\$EndComments\s*)*\$MeshFormat\s+(\S+)\s+(\d)", decode(data[:4096]), re.DOTALL
    )
    if header is None:  # Gmsh would run such a file as a script
        raise ValueError("it does not begin with $MeshFormat")
    if header[2] == "0":
        data = (decode(data).strip() + "\n").encode()
    if b"$EndElements" not in data or not re.search(rb"\$End\w+\s*$", data[-200:]):
        raise ValueError("it ends before its last section does")
    clean = scratch / "mesh.msh"
    clean.write_bytes(data)
    del data
    if header[1].startswith("2"):
        # Here each element has its own group, which Gmsh would spread over the element's whole entity.
        try:
            return meshio_formats.read(clean, "gmsh")
        except Exception:  # such as gaps in the numbering of a binary file
            pass
    return gmsh_jobs.run("mesh_file", path=str(clean))


def _read_med(path: Path, scratch: Path) -> RawMesh:
    try:
        return meshio_formats.read(path, "med")
    except Exception:
        (scratch / "mesh.med").symlink_to(path)
        return gmsh_jobs.run("mesh_file", path=str(scratch / "mesh.med"))


def _read_geo(path: Path, scratch: Path, size: float | None) -> RawMesh:
    # A clean copy among links to its neighbours, which it may include.
    data = path.read_bytes()
    clean = (decode(data) + "\n").encode()
    if clean[:-1] == data and data.endswith(b"\n"):
        return gmsh_jobs.run("script", path=str(path), size=size)
    for neighbour in path.parent.iterdir():
        if neighbour != path:
            (scratch / neighbour.name).symlink_to(neighbour)
    (scratch / path.name).write_bytes(clean)
    return gmsh_jobs.run("script", path=str(scratch / path.name), size=size)


def _parse(path: Path, suffix: str, size: float | None, tags: str | None, scratch: Path) -> RawMesh:
    match suffix:
        case ".msh":
            return _read_msh(path, scratch)
        case ".vol" | ".vol.gz":
            return netgen.read(path)
        case ".inp":
            return abaqus.read(path)
        case ".xdmf" | ".xmf":
            return meshio_formats.read_xdmf(path, tags)
        case ".vtk" | ".vtu":
            return meshio_formats.read(path, suffix[1:], tags)
        case ".med":
            return _read_med(path, scratch)
        case ".geo":
            return _read_geo(path, scratch, size)
    link = scratch / f"shape{suffix}"  # Gmsh goes by the extension, and knows few spellings
    link.symlink_to(path)
    return gmsh_jobs.run("cad", path=str(link), size=size)


def read(
    path: str | os.PathLike, *, size: float | None = None, tags: str | None = None, comm: MPI.Comm = MPI.COMM_WORLD
) -> Mesh:
    """Read a mesh, or mesh a geometry. Its volume groups become regions.

    Args:
        path: Gmsh .msh, Netgen .vol, .xdmf, .vtk, .vtu, Abaqus .inp or .med; or a .geo, .step or .brep geometry.
        size: The largest edge length for a geometry, in its own units. A .geo file may set its own.
        tags: The cell data that holds the region numbers of a VTK or XDMF file, if it has several.
        comm: The ranks that share the mesh.
    """
    file = Path(path).expanduser()
    suffix = next((known for known in _MESHES + _GEOMETRIES if file.name.lower().endswith(known)), "")
    if not suffix:
        raise ValueError(f"{file} has an unknown extension. Use one of {', '.join(_MESHES + _GEOMETRIES)}.")
    if size is not None and suffix in _MESHES:
        raise ValueError(f"size = {size!r} has no effect on {file}, which is already a mesh. Leave it out.")
    if size is None and suffix in _GEOMETRIES[1:]:
        raise ValueError(f"{file} is a geometry. Give the edge length to mesh it with, as size=...")
    size = None if size is None else positive("size", size)

    def load() -> RawMesh:
        if not file.is_file():
            raise FileNotFoundError(f"There is no mesh file {file} (looked for {file.absolute()}).")
        if file.stat().st_size == 0:
            raise ValueError(f"{file} is empty. Save or copy it again.")
        try:
            with tempfile.TemporaryDirectory() as scratch:
                return _parse(file.absolute(), suffix, size, tags, Path(scratch))
        except NotImplementedError as error:
            raise ValueError(f"{file} cannot be used: {error}.") from None
        except Exception as error:
            remedy = "" if suffix in _GEOMETRIES else " It may be truncated or damaged: save or copy it again."
            reason = (str(error) or type(error).__name__).rstrip(".")
            raise ValueError(f"{file} cannot be read as a {suffix} file: {reason}.{remedy}") from error

    return distribute(comm, load, str(file))


def from_gmsh(model: str | None = None, *, size: float | None = None, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """The mesh of a model that rank 0 has built with Gmsh's Python interface. Gmsh is left as it was.

    Args:
        model: The model's name. The default is the current one.
        size: The largest edge length, for a model that has no mesh yet.
        comm: The ranks that share the mesh.
    """
    size = None if size is None else positive("size", size)

    def load() -> RawMesh:
        import gmsh

        if not gmsh.isInitialized():
            raise ValueError("Gmsh is not initialised on rank 0. Build the model there, and finalise Gmsh afterwards.")
        if model is not None and model not in gmsh.model.list():
            raise ValueError(f"Gmsh has no model {model!r}. Give the name of one of {gmsh.model.list()}.")
        current, largest = gmsh.model.getCurrent(), gmsh.option.getNumber("Mesh.MeshSizeMax")
        if model not in (None, current):
            gmsh.model.setCurrent(model)
        bare = not len(gmsh.model.mesh.getElementTypes())
        try:
            if bare:
                gmsh_worker.generate(gmsh, size)
            elif size is not None:
                raise ValueError(f"size = {size!r} has no effect, since the model has a mesh. Leave it out.")
            return gmsh_jobs.to_raw(gmsh_worker.extract(gmsh))
        finally:
            if bare:
                gmsh.model.mesh.clear()
            gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
            if model not in (None, current):
                gmsh.model.setCurrent(current)

    return distribute(comm, load, "The Gmsh model")
