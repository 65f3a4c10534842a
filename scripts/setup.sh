# Sourced by the other scripts: makes .venv if need be, installs the package there, and activates it.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
TORCH="torch==2.13.0"
unset PYTHONDONTWRITEBYTECODE

# Installs the given extras, unless they were installed from this very pyproject.toml.
install() {
    [ -x .venv/bin/pip ] || "${PYTHON:-python3}" -m venv .venv
    export PATH="$PWD/.venv/bin:$PATH"
    local stamp=".venv/installed-$1" wanted
    wanted="$TORCH $PWD $(cksum <pyproject.toml)"
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing torchjgse[$1] and $TORCH into .venv" >&2
        # Most of these packages' modules are never imported, so each is compiled on its first use.
        python -m pip install --quiet --no-compile "$TORCH" --editable ".[$1]"
        echo "$wanted" >"$stamp"
    fi
}
