# Debian 13's DOLFINx 0.9, with hypre and Open MPI. Build from the project's root: docker/build.sh
ARG BASE=debian:13-slim
FROM ${BASE}

# /.cache serves a user id that has no home. A container is one node, so Open MPI needs no network; that is said in
# its file, which a variable can override, and not in a variable, which Apptainer would put before the host's.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        gcc libc6-dev openmpi-bin python3-cffi python3-dev python3-dolfinx python3-dolfinx-real python3-gmsh \
        python3-h5py python3-matplotlib python3-meshio python3-pytest python3-pytest-xdist python3-scipy \
        python3-slepc4py-real python3-threadpoolctl python-is-python3 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 afm \
    && install --directory --owner afm /data \
    && install --directory --mode 1777 /.cache \
    && sed --in-place 's/^btl *=.*/btl = self,sm/' /etc/openmpi/openmpi-mca-params.conf

COPY . /opt/fenics-afm

ENV PYTHONPATH=/opt/fenics-afm LANG=C.UTF-8 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
USER afm
WORKDIR /data
CMD ["python", "-m", "fenics_afm"]
