# Any Debian-like image with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

# hadolint ignore=DL3006
FROM ${BASE} AS dependencies
COPY requirements.lock /src/
RUN python3 -m venv /opt/lumiprep \
 && /opt/lumiprep/bin/pip install --no-cache-dir --no-deps -r /src/requirements.lock

FROM dependencies AS build
COPY . /src
RUN sh /src/containers/install.sh

# hadolint ignore=DL3006
FROM ${BASE}
LABEL org.opencontainers.image.title="lumiprep" \
      org.opencontainers.image.description="A BIDS App for fNIRS, broadband NIRS, HD-DOT and EEG" \
      org.opencontainers.image.licenses="BSD-3-Clause"
COPY --from=build /opt/lumiprep /opt/lumiprep
# Singularity mounts the user's home, whose Python packages must not replace the locked ones.
ENV PATH=/opt/lumiprep/bin:$PATH \
    PYTHONNOUSERSITE=1
USER 1000:1000
WORKDIR /tmp
ENTRYPOINT ["/opt/lumiprep/bin/lumiprep"]
CMD ["--help"]
