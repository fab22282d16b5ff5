#!/bin/sh
# Builds .venv from the pinned wheels. PYTHON may name the interpreter.
set -eu
cd "$(dirname "$0")/.."

fail() { printf '%s\n' "$@" >&2; exit 1; }

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "The DOLFINx wheels are for Linux on x86-64, and this is $(uname -sm)." "See docs/install.md for other ways."

# Version managers hide their other Pythons behind shims, so their folders are searched too.
python=
for candidate in ${PYTHON:-python3.12 python3.13 python3.14 python3 \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-4]*/bin/python "$HOME"/.local/share/uv/python/cpython-3.1[2-4]*/bin/python3}; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        python=$candidate
        break
    fi
done
[ -n "$python" ] ||
    fail "No Python 3.12 or newer was found. Install one, as with: sudo apt-get install python3 python3-venv python3-dev" \
        "(Debian 13 or Ubuntu 24.04), or name one: make PYTHON=/path/to/python3.12"

missing=$("$python" - <<'PYTHON'
import ctypes, importlib.util, os, shutil, sysconfig

needs = {
    "gcc libc6-dev": shutil.which(os.environ.get("CC", "cc").split()[0]),
    "python3-dev": os.path.exists(sysconfig.get_path("include") + "/Python.h"),
    "python3-venv": importlib.util.find_spec("ensurepip"),
}
# What Gmsh's wheel links to.
for package, library in {
    "libglu1-mesa": "GLU.so.1", "libgl1": "GL.so.1", "libxrender1": "Xrender.so.1", "libxcursor1": "Xcursor.so.1",
    "libxft2": "Xft.so.2", "libxinerama1": "Xinerama.so.1", "libgomp1": "gomp.so.1",
}.items():
    try:
        ctypes.CDLL("lib" + library)
    except OSError:
        needs[package] = False
print(*(package for package, found in needs.items() if not found))
PYTHON
)
[ -z "$missing" ] || fail "Some system packages are missing. Install them with:" "    sudo apt-get install $missing"

echo "Building .venv with $("$python" --version)"
"$python" -m venv --clear .venv
.venv/bin/python -m pip install --quiet --requirement requirements.txt
.venv/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
touch .venv/ready
