#!/bin/sh
# Install /src into /opt/lumiprep, which has the dependencies. The Dockerfile and lumiprep.def share this.
set -eu
python=/opt/lumiprep/bin/python

"$python" -m pip install --no-cache-dir --no-deps --no-compile /src
site=$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
cd "$site"
# Numba knows a kernel's source by its time stamp, and image formats keep only whole seconds.
find bidsapp workflows interfaces lumiprep -type f -exec touch -d "@$(date +%s)" {} +
"$python" -m compileall -q bidsapp workflows interfaces lumiprep
"$python" /src/containers/prebuild.py
chmod -R a+rX /opt/lumiprep/share/lumiprep
