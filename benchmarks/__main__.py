"""Run a benchmark: each module here with ``main(arguments) -> ratios`` is one."""

import json
import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path


def main() -> int:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [module.name for module in modules if not module.ispkg and not module.name.startswith("_")]
    if len(sys.argv) < 2 or sys.argv[1] not in names:
        print(f"usage: python -m benchmarks {{{','.join(names)}}}", file=sys.stderr)
        return 64
    ratios = import_module(f"benchmarks.{sys.argv[1]}").main(sys.argv[2:])
    print(json.dumps({name: float(f"{value:.4g}") for name, value in ratios.items()}))
    return 0


if __name__ == "__main__":
    sys.exit(main())
