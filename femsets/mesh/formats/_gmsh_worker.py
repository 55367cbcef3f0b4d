"""The script that runs Gmsh. Its argument is a JSON file with a `Request`."""

import sys
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    # Under its short name, the package loads without the rest of femsets.
    sys.path.append(str(Path(__file__).parent))
    import_module("_gmsh.worker").main()
