# docs/install.md has the commands that build and run this image, and says how it was tested.
FROM debian:13.1-slim

COPY scripts/system-packages.sh /opt/relaxfem/scripts/
RUN sh /opt/relaxfem/scripts/system-packages.sh ca-certificates python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*

COPY requirements.lock /opt/relaxfem/
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --no-deps -r /opt/relaxfem/requirements.lock

COPY . /opt/relaxfem
RUN /opt/venv/bin/pip install --no-cache-dir --no-deps --no-build-isolation /opt/relaxfem \
    && useradd --create-home --uid 1000 relaxfem \
    && install -d -o relaxfem -m 1777 /data

# With `docker run --user`, there is no home folder. The caches then need a place that anyone has.
ENV PATH=/opt/venv/bin:/usr/bin:/bin XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/cache/matplotlib
USER relaxfem
WORKDIR /data
CMD ["mpirun", "-n", "2", "python", "/opt/relaxfem/demos/plate_hole.py", "--resume"]
