#!/usr/bin/env bash
# Installs the package as a user would, from a wheel and from git, and runs both of its commands.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$checkout/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1

"$python" -m pip wheel --no-deps "$checkout"
for source in "$scratch"/flexonc-*.whl "git+file://$checkout"; do
    echo "Installing from $source"
    "$python" -m venv --clear clean
    clean/bin/pip install "$source"
    clean/bin/flexoncd --help | grep -- --interface
    clean/bin/flexonc emulate grid5 --duration 5 | grep Goodput
done
