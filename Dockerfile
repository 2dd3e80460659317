ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /src
COPY requirements.lock .
RUN python3 -m venv /opt/lumiprep \
 && /opt/lumiprep/bin/pip install --no-cache-dir --no-deps -r requirements.lock
COPY . .
RUN /opt/lumiprep/bin/pip install --no-cache-dir --no-deps .

FROM ${BASE}
COPY --from=build /opt/lumiprep /opt/lumiprep
ENV PATH=/opt/lumiprep/bin:$PATH
USER 1000:1000
WORKDIR /tmp
ENTRYPOINT ["lumiprep"]
