# Debian 13's DOLFINx 0.9, with hypre and Open MPI. Build from the project's root: docker/build.sh
ARG BASE=debian:13-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        gcc libc6-dev openmpi-bin python3-cffi python3-dev python3-dolfinx python3-dolfinx-real python3-gmsh \
        python3-h5py python3-matplotlib python3-meshio python3-pytest python3-pytest-xdist python3-scipy \
        python3-slepc4py-real python3-threadpoolctl python-is-python3 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 afm \
    && install --directory --owner afm /data

COPY . /opt/fenics-afm

# A container is one node, so Open MPI needs no network. /tmp takes the caches of any user id.
ENV PYTHONPATH=/opt/fenics-afm LANG=C.UTF-8 OMPI_MCA_btl=self,sm XDG_CACHE_HOME=/tmp/cache \
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
USER afm
WORKDIR /data
CMD ["python", "-m", "fenics_afm"]
