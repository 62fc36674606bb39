# The CUDA libraries come from wheels, and the driver from the host.
FROM python:3.12-slim

# cuda13, cuda12 (for drivers before 580 or cards before Turing), or cpu
ARG BACKEND=cuda13

COPY pyproject.toml README.md /src/
COPY gpusde /src/gpusde
# The versions are those that pyproject.toml allows.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir "/src[hdf5,networkx,${BACKEND}]" \
    && rm -r /src \
    && useradd --uid 1000 --create-home gpusde \
    && install -d -m 1777 /home/gpusde /data

# CuPy, Numba and Matplotlib keep their caches under HOME. As a volume, it stays writable on a
# read-only root, and its mode lets any --user write there.
ENV HOME=/home/gpusde \
    NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
VOLUME /home/gpusde
USER 1000
WORKDIR /data
ENTRYPOINT ["gpusde"]
CMD ["doctor"]
